"""How a stage's inputs differ from those that it read, and how to go on from there."""

import itertools
import json
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from beatssl.common import storage
from beatssl.job import Job, RunFolder
from beatssl.job.resuming import INPUT_KEYS
from beatssl.models.description import has_model
from beatssl.workflow.inputs.declared import AUDIO, STORED, Inputs


@dataclass(frozen=True)
class Change:
    """Says what became of `count` inputs of one kind, and names one of them if it can."""

    kind: str
    verb: Literal["added", "removed", "changed"]
    count: int
    example: str = ""

    @property
    def is_more_audio(self) -> bool:
        return self.kind in (AUDIO, STORED) and self.verb == "added"

    def __str__(self) -> str:
        if self.kind.startswith("the "):
            return f"{self.kind} changed"
        kind = self.kind if self.count > 1 else self.kind.removesuffix("s")
        example = self.example and f" ({self.example}{', ...' * (self.count > 1)})"
        return f"{self.count} {kind} {self.verb}{example}"


def changes(read: Inputs, now: Inputs) -> Iterator[Change]:
    """Compare two records of a stage's inputs.

    >>> read = {"test tracks": {"1": "a", "2": "b"}}
    >>> print(*changes(read, {"test tracks": {"3": "a", "4": "c", "5": "d", "2": "b"}}), sep="; ")
    1 test track changed (a); 2 test tracks added (c, ...)
    """
    for kind in (kind for kind in now if kind in read):
        gone = {name for digest, name in read[kind].items() if digest not in now[kind]}
        new = {name for digest, name in now[kind].items() if digest not in read[kind]}
        if both := gone & new:
            yield Change(kind, "changed", len(both), min(both))
        if added := new - gone:
            yield Change(kind, "added", len(added), min(added))
        if removed := gone - new:
            yield Change(kind, "removed", len(removed), min(removed))


def in_words(found: Sequence[Change]) -> str:
    return "; ".join(map(str, found))


def refusal(job: Job, stage: str, found: Sequence[Change]) -> str:
    """Say why a costly stage's run cannot be resumed, and give a command that starts a new one.

    The new run goes on from this one's pretrained model, unless that has heard what it should not.
    """
    run = RunFolder(str(job.out))
    folders = (f"{run.folder}-{number}" for number in itertools.count(2))
    out = next(folder for folder in folders if not any(storage.walk(folder)))
    begun, now = run.config(), job.as_dict()
    keys = {key: now[key] for key in INPUT_KEYS if now[key] != begun.get(key, now[key])}
    keys |= {"store": None} if job.has_own_store else {}
    way, pretrained = "To start afresh", "pretrain" in job.plan and has_model(run.pretrained)
    if pretrained and stage == "pretrain" and all(change.is_more_audio for change in found):
        way, keys = "To go on from its model", keys | {"from": run.pretrained, "stages": job.plan}
    elif pretrained and stage != "pretrain" and not job.searches_pretraining:
        later = [name for name in job.plan if name not in ("prepare", "pretrain")]
        keys |= {"from": run.pretrained, "stages": later, "audio": [], "probe": []}
        keys |= {"store": job.store if job.plain_view else None}
        way = "To start afresh from its pretrained model"
    settings = [f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in keys.items()]
    command = shlex.join(["beatssl", "run", run.path("config.yaml"), f"out={out}", *settings])
    return f"{run.folder}: its {stage} stage read other inputs: {in_words(found)}. {way}: {command}"
