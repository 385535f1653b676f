"""How one trial of a study runs."""

import hashlib
import itertools
import json
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.scoring import predict
from beatssl.evaluation.sets import ScoredSet, scored_rows
from beatssl.job import Job, RunFolder
from beatssl.models.cues import find_rhythm
from beatssl.models.front_end import FrontEnd
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model, save_model
from beatssl.pipeline.labelled import Clip
from beatssl.pretraining.local import pretrain_here
from beatssl.store.stored import StoredSegments
from beatssl.sweeps.results import Row
from beatssl.sweeps.study.audio import StudyAudio
from beatssl.sweeps.study.trials import StudyTrial
from beatssl.sweeps.trials import Result, TrialFiles
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Record, best_device

Train = Callable[[Job, StoredSegments, RunFolder], RhythmModel]
"""Pretrains a job's model, keeping its checkpoints in a run of its own."""
Score = Callable[[RhythmModel, Sequence[ScoredSet], Sequence[Clip]], list[Row]]


def segments_of(trial: StudyTrial, audio: StudyAudio) -> StoredSegments:
    """Index the segments of a trial's audio, which may be none."""
    ledger, own = audio.ledger, trial.audio.digests
    if not own:
        return StoredSegments.none()
    others = frozenset(outcome.digest for outcome in ledger.outcomes.values()) - own
    return StoredSegments.of(ledger, trial.variant.job.pretrain.validation_share, others)


def _checkpoints(run: RunFolder) -> Checkpoints:
    return Checkpoints(run.path("checkpoints", "pretrain"))


def train_here(job: Job, stored: StoredSegments, run: RunFolder) -> RhythmModel:
    """Pretrain in this process. On a CPU, each record also gets the processor time so far."""

    def stamp(record: Record, model: object) -> None:
        if best_device().type == "cpu":
            record["cpu_seconds"] = time.process_time()

    return pretrain_here(job, stored, stamp, _checkpoints(run))


def score_here(model: RhythmModel, sets: Sequence[ScoredSet], clips: Sequence[Clip]) -> list[Row]:
    """Score a model on the clips of the sets, as `beatssl evaluate` would."""
    spec, found = model.spec, predict(model.to(best_device()).eval(), clips)
    assert spec.head is not None
    rhythms = [find_rhythm(spec, each.activations, each.cues) for each in found]
    return scored_rows(sets, rhythms, spec.head.task)


def seconds_a_step(history: Sequence[Record]) -> float:
    """Give the median time of a step, which start-up, validations and data stages do not move.

    It is processor time where the records have that, so that a busy machine does not count.
    """
    for clock in ("cpu_seconds", "seconds"):
        pairs = itertools.pairwise(record for record in history if clock in record)
        paces = [(b[clock] - a[clock]) / (b["step"] - a["step"]) for a, b in pairs]
        if paces := [pace for pace in paces if pace > 0]:  # a resumed trial has a new clock
            return statistics.median(paces)
    return history[-1]["seconds"] / history[-1]["step"]


@dataclass(frozen=True)
class StudyRunner:
    """Runs the trials of a study, and holds what they all share."""

    files: TrialFiles
    work: Uri
    """The folder for the checkpoints of unfinished trials."""
    sets: Sequence[ScoredSet]
    clips: Mapping[FrontEnd, Sequence[Clip]]
    segments: Mapping[str, StoredSegments]
    """By the name of the trial."""
    devices: float = 1
    device: str = "core"
    """What each trial trains on, and how many of them."""

    def _own_run(self, trial: StudyTrial) -> RunFolder:
        """Give the folder for a trial's checkpoints, which none with other settings shares."""
        code = hashlib.sha256(json.dumps([trial.settings, trial.steps]).encode()).hexdigest()[:8]
        return RunFolder(storage.join(self.work, f"{trial.name}-{code}"))

    def run(self, trial: StudyTrial, train: Train = train_here, score: Score = score_here) -> None:
        """Run a trial, from its checkpoint if it has one, and save its result and its model."""
        job, began = trial.job, time.monotonic()
        stored, run = self.segments[trial.name], self._own_run(trial)
        result: Result = {"status": "finished", "kind": trial.kind}
        if trial.kind == "start":
            model = load_model(str(job.start), trust_code=job.trusted)
            model.spec = model.spec.model_copy(update={"decoder": job.decoder})
        else:
            model = train(job, stored, run)
            state = _checkpoints(run).progress()
            pace = seconds_a_step(state.history)
            result |= {
                "audio_hours": trial.audio.hours,
                "parameters": sum(weights.numel() for weights in model.encoder.parameters()),
                "steps": state.step,
                "seconds_a_step": pace,
                "device": self.device,
                "compute_minutes": pace * state.step * self.devices / 60,
                "history": state.history,
            }
        if trial.kind == "training":
            save_model(model, self.files.model(trial))
        if trial.kind != "timing":
            clips = self.clips[job.model_spec().front_end]
            result["tracks"] = score(model, self.sets, clips) if model.head else []
        self.files.write(trial, result | {"seconds": time.monotonic() - began})
        storage.remove(run.folder)
