"""Data stages: work that a method has done on many actors between its phases of training."""

import posixpath
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

from beatssl.common import progress, storage
from beatssl.common.units import Seconds, Uri
from beatssl.errors import BeatsslError, TrainingError
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.chunks import Step


class DataStage(Protocol):
    """Writes numbered files, one for each task, into one folder that every node can reach.

    The stage is pickled and sent to Ray Data actors. A task whose file exists is not run again, so
    write each file in one step, as `beatssl.common.storage.write_bytes` does.
    """

    title: ClassVar[str] = "Running a data stage"
    """Shown on its progress bar."""
    runs_network: ClassVar[bool] = False
    """Whether its actors share the training GPUs."""

    def paths(self) -> list[Uri]:
        """Give the file of each task."""

    def __call__(self, numbers: Iterable[int]) -> Iterator[int]:
        """Write `paths()[n]` for each `n` in `numbers`, and yield `n` once it is written."""


@runtime_checkable
class Divisible(Protocol):
    """A data stage whose work divides between a few actors on each GPU and many on CPUs."""

    def run_network(self, numbers: Iterable[int]) -> Iterator[Any]:
        """Yield the network's output for each task."""

    def decode(self, outputs: Iterable[Any]) -> Iterator[int]:
        """Write the file of each output's task, and yield its number."""


RunStage = Callable[[DataStage, Sequence[int]], Iterable[int]]
"""Runs some of a stage's tasks, and yields their numbers as they end."""


@dataclass(frozen=True)
class StageWork:
    """Tells a dry run what a data stage has left to do."""

    summary: str
    """Such as "Generating 64 songs"."""
    items: float
    measure: Callable[[list[Arrays]], tuple[Seconds, int]]
    """Takes some stored segments, and gives one item's time on one core and its bytes."""
    runs_network: bool = False


def _name(stage: DataStage) -> str:
    return f"the data stage {type(stage).__module__}:{type(stage).__qualname__}"


def run_here(stage: DataStage, numbers: Iterable[int]) -> Iterator[int]:
    """Run some of a stage's tasks in this process. A failure is one line that names the stage."""
    return run_step(stage, stage, numbers)


def run_step(stage: DataStage, step: Step, items: Iterable[Any]) -> Iterator[Any]:
    """Run `step`, which is all or part of a stage's work, and word a failure as the stage's."""
    try:
        yield from step(items)
    except BeatsslError:
        raise
    except Exception as error:  # a stage from outside the package may raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise TrainingError(
            f"{_name(stage)} failed ({cause}); once it is mended, the same command goes on"
        ) from error


def missing_tasks(stage: DataStage) -> list[int]:
    """List the tasks whose files are not written yet."""
    if not (paths := stage.paths()):
        return []
    written = {entry.path for entry in storage.walk(posixpath.dirname(paths[0]), recursive=False)}
    return [number for number, path in enumerate(paths) if path not in written]


def complete(stage: DataStage, run_stage: RunStage = run_here) -> None:
    """Run the tasks of a stage that are still missing, with a progress bar."""
    if not (missing := missing_tasks(stage)):
        return
    with progress.bar(stage.title, total := len(stage.paths())) as advance:
        for done, _ in enumerate(run_stage(stage, missing), total - len(missing) + 1):
            advance(done, "files")
    if missing := missing_tasks(stage):
        raise TrainingError(f"{_name(stage)} did not write {stage.paths()[missing[0]]}")
