"""The trials of a sweep, and the table that validation scores pick from them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beatssl import storage
from beatssl.evaluation.protocols import Arm, Split, SweepConfig
from beatssl.evaluation.scoring import mean_scores
from beatssl.training.config import FinetuneConfig
from beatssl.units import Uri

Result = dict[str, Any]
"""`status` (finished, stopped or failed), `val_f1`, `best_step`, `history`, and `test` rows."""


def rate_key(arm: Arm, config: FinetuneConfig) -> str:
    """The setting that a sweep's learning rates stand for."""
    if config.freeze:
        return "head_learning_rate"
    return "learning_rate" if arm == "pretrained" else "scratch_learning_rate"


def with_rate(config: FinetuneConfig, arm: Arm, rate: float) -> FinetuneConfig:
    return config.model_copy(update={rate_key(arm, config): rate})


@dataclass(frozen=True)
class Trial:
    arm: Arm
    split: Split
    learning_rate: float

    @property
    def name(self) -> str:
        split = self.split
        size = f"k{split.shots}" if split.shots else "all"
        return f"{self.arm}-{size}-fold{split.fold}-draw{split.draw}-lr{self.learning_rate!r}"

    def describe(self) -> dict[str, Any]:
        split = self.split
        return {
            "trial": self.name,
            "arm": self.arm,
            "shots": split.shots,
            "fold": split.fold,
            "draw": split.draw,
            "learning_rate": self.learning_rate,
        }


@dataclass(frozen=True)
class TrialFiles:
    folder: Uri

    def _result(self, trial: Trial) -> Uri:
        return storage.join(self.folder, f"{trial.name}.json")

    def model(self, trial: Trial) -> Uri:
        return storage.join(self.folder, trial.name)

    def read(self, trial: Trial) -> Result | None:
        path = self._result(trial)
        return storage.read_json(path) if storage.is_file(path) else None

    def write(self, trial: Trial, result: Result) -> None:
        storage.write_json(self._result(trial), trial.describe() | result)


def plan_trials(
    sweep: SweepConfig, finetune: FinetuneConfig, arms: Sequence[Arm], splits: Iterable[Split]
) -> list[Trial]:
    listed = {"pretrained": sweep.learning_rates, "scratch": sweep.scratch_learning_rates}
    return [
        Trial(arm, split, rate)
        for split in splits
        for arm in dict.fromkeys(arms)
        for rate in dict.fromkeys(listed[arm] or [getattr(finetune, rate_key(arm, finetune))])
    ]


def select(trials: Sequence[Trial], results: Mapping[str, Result]) -> list[Trial]:
    """For each arm, size and fold, the trials of the rate with the best mean validation F1.

    Folds choose apart, because one fold's validation tracks are another's test tracks.
    """
    cells: dict[tuple[Any, ...], dict[float, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        if results[trial.name]["status"] == "finished":
            cells[trial.arm, trial.split.shots, trial.split.fold][trial.learning_rate].append(trial)

    def merit(draws: list[Trial]) -> tuple[int, float]:
        return len(draws), float(np.mean([results[trial.name]["val_f1"] for trial in draws]))

    return [trial for rates in cells.values() for trial in max(rates.values(), key=merit)]


def tabulate(selected: Sequence[Trial], results: Mapping[str, Result]) -> list[dict[str, Any]]:
    """A row for each arm and size: mean and standard deviation over draws or folds."""
    groups = defaultdict(list)
    for trial in selected:
        groups[trial.split.shots or 0, trial.arm].append(trial)
    table = []
    for (shots, arm), trials in sorted(groups.items()):
        runs = [mean_scores(results[trial.name]["test"]) for trial in trials]
        row = {
            "arm": arm,
            "shots": shots or None,
            "runs": len(trials),
            "learning_rates": sorted({trial.learning_rate for trial in trials}),
            "validation_tracks": len(trials[0].split.validation),
            "test_tracks": len({track.audio for trial in trials for track in trial.split.test}),
            "val_f1": float(np.mean([results[trial.name]["val_f1"] for trial in trials])),
        }
        for name, mean in mean_scores(runs).items():
            values = [run[name] for run in runs if name in run]
            spread = float(np.std(values, ddof=1)) if len(values) > 1 else None
            row |= {name: mean, f"{name}_std": spread}
        table.append(row)
    return table
