"""Checks a run of a release that recorded no inputs, by what the run does hold.

That is the digests of the audio that its model heard, its count of files, the names of the tracks
that it fine-tuned on, and the times at which it wrote.
"""

import posixpath
from collections.abc import Iterator

import safetensors

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.protocols import Tracks
from beatssl.job import RunFolder
from beatssl.models.description import BUNDLED_FOLDERS, HEARD, WEIGHTS_NAME, find_model, has_model
from beatssl.workflow.context import Context
from beatssl.workflow.inputs.audio import is_sampled
from beatssl.workflow.inputs.changes import Change, changes
from beatssl.workflow.inputs.declared import AUDIO, STORED, Declared
from beatssl.workflow.stages.finetune import split_of


def _heard(model: Uri | None) -> set[str]:
    if model is None:
        return set()
    weights = storage.read_bytes(storage.join(find_model(model), WEIGHTS_NAME))
    tensors = dict(safetensors.deserialize(weights))
    digests, (count, *_) = bytes(tensors[HEARD]["data"]).hex(), tensors[HEARD]["shape"]
    digits = len(digests) // max(count, 1)
    return {digests[row * digits : (row + 1) * digits] for row in range(count)}


def _of_audio(context: Context, run: RunFolder, declared: Declared) -> Iterator[Change]:
    job, metrics = context.job, run.metrics()
    if job.hears_no_audio:
        return
    heard, streamed = set(), run.path("checkpoints", "pretrain", "heard.json")
    if "pretrain" in metrics and has_model(run.pretrained):
        heard = _heard(run.pretrained) - _heard(job.start)
    elif storage.is_file(streamed):
        heard = set(storage.read_json(streamed))
    if job.audio:
        kind, present, count = AUDIO, set(declared.audio_digests()), len(context.files)
        if any(map(is_sampled, present)):  # they were too many to read
            heard = set()
    else:
        outcomes = context.ledger(job.view).outcomes.values()
        kind, present, count = STORED, {outcome.digest for outcome in outcomes}, len(outcomes)
    corpus = metrics.get("corpus", {})
    listed = sum(corpus.get(key, 0) for key in ("accepted", "rejected", "duplicates", "unread"))
    if "pretrain" in metrics and 0 < listed < count:
        yield Change(kind, "added", count - listed)
    # A store may also hold the files of folders that this job does not name.
    if (lost := heard - present) and not (job.audio and job.store and listed > count):
        yield Change(kind, "removed", len(lost))


def _began(run: RunFolder, work: Uri) -> int:
    """Give a date by which the stage that keeps its files in `work` had read its inputs."""
    files = [*storage.walk(work), storage.stat(run.path("config.yaml"))]
    if "finetune" in run.metrics() and has_model(run.model):
        files.append(storage.stat(storage.join(run.model, WEIGHTS_NAME)))
    return min(entry.modified for entry in files)


def _written_since(context: Context, tracks: Tracks, since: int) -> Iterator[Change]:
    """Name the sets' files that are newer than `since`, unless they were all copied."""
    sets = (entry for folder in context.job.labelled for entry in storage.walk(folder))
    audio, labels = {t.audio for t in tracks}, {t.annotation_path for t in tracks}
    paths = {entry.path for entry in sets if entry.path.endswith(".split")} | audio | labels
    newer = {path for path in paths if storage.stat(path).modified > since}
    if newer and not newer >= audio:
        yield Change("labelled files", "changed", len(newer), posixpath.basename(min(newer)))


def unrecorded_changes(
    context: Context, run: RunFolder, declared: Declared, stage: str
) -> Iterator[Change]:
    """Yield the changes that can be seen in the inputs of a stage that has no record of them."""
    if stage == "pretrain":
        yield from _of_audio(context, run, declared)
    elif stage == "study":
        tracks = [track for found in context.study_sets for track in found.tracks]
        yield from _written_since(context, tracks, _began(run, run.path("trials")))
    elif stage == "sweep":
        tracks = [*context.material.pool, *context.material.test]
        yield from _written_since(context, tracks, _began(run, run.path("trials")))
    elif stage == "finetune":
        split, kind = split_of(context), "training tracks"
        if trained := run.metrics().get(stage, {}).get("tracks"):
            now = {track.name: track.name for track in split.train}
            yield from changes({kind: {name: name for name in trained}}, {kind: now})
        since, start = _began(run, run.path("checkpoints", stage)), context.job.start
        yield from _written_since(context, [*split.train, *split.validation], since)
        if start and start not in BUNDLED_FOLDERS and "pretrain" not in context.job.plan:
            weights = storage.stat(storage.join(find_model(start), WEIGHTS_NAME))
            yield from [Change("the starting model", "changed", 1)] * (weights.modified > since)
    else:  # scoring again costs less than finding out
        yield Change("the version of beatssl", "changed", 1)
