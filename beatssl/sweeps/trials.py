"""The trials of a sweep, and their files."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.protocols import Split
from beatssl.job import Job
from beatssl.job.sweep import Arm, rate_key

Result = dict[str, Any]
"""`status` (finished, stopped or failed), `val_score`, and if finished the `test` rows.

`val_score` is None in a sweep with no validation tracks.
"""


@dataclass(frozen=True)
class Trial:
    """Describes one arm with some settings changed, on one split.

    The trial of a search takes all its draws.
    """

    arm: Arm
    splits: Sequence[Split]
    settings: Mapping[str, Any]

    @property
    def label(self) -> str:
        return " ".join(
            f"{key}={json.dumps(value)}" for key, value in sorted(self.settings.items())
        )

    @property
    def name(self) -> str:
        split, code = self.splits[0], hashlib.sha256(self.label.encode()).hexdigest()[:8]
        size = f"k{split.shots}" if split.shots else "all"
        return f"{self.arm}-{size}-fold{split.fold}-draw{split.draw}-{code}"

    def describe(self) -> dict[str, Any]:
        split = self.splits[0]
        place = {"shots": split.shots, "fold": split.fold, "draw": split.draw}
        return {"trial": self.name, "arm": self.arm, **place, "settings": self.label}


def rate_trials(job: Job, splits: Iterable[Split]) -> list[Trial]:
    """Make a trial for each split, each arm and each of that arm's learning rates.

    With no validation nothing could choose among rates, so the job's own settings are run.
    """
    if not job.sweep.validation:
        return [Trial(arm, [split], {}) for split in splits for arm in dict.fromkeys(job.arms)]
    listed = {"pretrained": job.sweep.learning_rates, "scratch": job.sweep.scratch_learning_rates}
    trials = []
    for split, arm in itertools.product(splits, dict.fromkeys(job.arms)):
        key = rate_key(arm, job.finetune)
        rates = listed[arm] or [getattr(job.finetune, key.removeprefix("finetune."))]
        trials += [Trial(arm, [split], {key: rate}) for rate in dict.fromkeys(rates)]
    return trials


class AnyTrial(Protocol):
    """Names a trial of a sweep or of a study, and gives the settings that its result keeps."""

    @property
    def name(self) -> str: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True)
class TrialFiles:
    """Keeps each trial's result and model in a folder."""

    folder: Uri

    def _result(self, trial: AnyTrial) -> Uri:
        return storage.join(self.folder, f"{trial.name}.json")

    def model(self, trial: AnyTrial) -> Uri:
        return storage.join(self.folder, trial.name)

    def read(self, trial: AnyTrial) -> Result | None:
        path = self._result(trial)
        return storage.read_json(path) if storage.is_file(path) else None

    def write(self, trial: AnyTrial, result: Result) -> None:
        storage.write_json(self._result(trial), result | {"settings": trial.settings})

    def all_settings(self) -> Iterator[dict[str, Any]]:
        """Yield the settings of each trial that has a result."""
        for entry in sorted(storage.walk(self.folder, recursive=False)):
            if entry.path.endswith(".json"):
                yield storage.read_json(entry.path)["settings"]
