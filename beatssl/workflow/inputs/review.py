"""Which of a job's stages are done, which go on, and which start again."""

from beatssl.common import storage
from beatssl.common.progress import say
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job import RunFolder
from beatssl.workflow.context import Context
from beatssl.workflow.inputs.changes import Change, changes, in_words, refusal
from beatssl.workflow.inputs.declared import AUDIO, PROBE, STORED, Declared, Inputs
from beatssl.workflow.inputs.unrecorded import unrecorded_changes
from beatssl.workflow.set_names import record_set_names

_CHAIN = ("pretrain", "sweep", "study", "finetune", "evaluate", "baselines")
"""The stages whose results are kept. Each may depend on those before it."""
_COSTLY = ("pretrain", "sweep", "study")


class Review:
    """Compares a job's inputs with those that its run has read, and writes nothing until asked.

    Raises `ConfigError` if the run holds another configuration, or the work of a costly stage whose
    inputs have changed.
    """

    def __init__(self, context: Context) -> None:
        self._context, job = context, context.job
        self._run = RunFolder(str(job.out))
        if job.start and f"{job.start}/".startswith(f"{self._run.folder}/"):
            raise ConfigError(
                f"{job.start}: a run cannot start from its own model; choose another `out`"
            )
        self._run.check(job)
        self._declared, self._done = Declared(context, self._run), self._run.metrics()
        scored = ["baselines"] if job.baselines else []
        self.stages = [stage for stage in _CHAIN if stage in (*job.plan, *scored)]
        self.pending: list[str] = []
        """Those of `stages` that have work left."""
        self._stale = ["baselines"] if "baselines" in self._done and not scored else []
        self._notes: list[str] = []
        for stage in self.stages:
            self._review(stage)

    def _record(self, stage: str) -> Uri:
        return self._run.path("inputs", f"{stage}.json")

    def _inputs(self, stage: str) -> Inputs:
        return getattr(self._declared, stage)()

    def _has_begun(self, stage: str) -> bool:
        """Say whether the run holds work of a stage; of a costly one, work that has learned."""
        left = stage not in _COSTLY and any(storage.walk(self._run.path("checkpoints", stage)))
        return left or stage in self._run.metrics() or self._run.has_learned(stage)

    def _changes(self, stage: str) -> list[Change]:
        if not storage.is_file(self._record(stage)):
            return list(unrecorded_changes(self._context, self._run, self._declared, stage))
        read = storage.read_json(self._record(stage))
        if stage not in self._done:
            self._declared.recalled = {key.split()[0] for key in read.get(STORED, ())}
        return list(changes(read, self._inputs(stage)))

    def _review(self, stage: str) -> None:
        # A study may always grow, and a sweep tries its failed trials again.
        finished = stage in self._done and stage != "study"
        finished = finished and not (stage == "sweep" and self._done[stage].get("failed"))
        if not self._has_begun(stage):
            self.pending.append(stage)
            return
        follows = bool(self.pending) and stage not in _COSTLY
        found = [] if follows else self._changes(stage)
        if not finished and stage in _COSTLY:
            if more := [change for change in found if change.is_more_audio]:
                self._keep_to_first_audio(stage, more)
            found = [change for change in found if change not in more and change.kind != PROBE]
        if found and stage in _COSTLY:
            raise ConfigError(refusal(self._context.job, stage, found))
        if found:
            self._notes.append(f"The {stage} stage starts again: {in_words(found)}.")
        if found or follows:
            self._stale.append(stage)
        if found or follows or not finished:
            self.pending.append(stage)

    def _keep_to_first_audio(self, stage: str, more: list[Change]) -> None:
        """Let unfinished work end on the audio that it began with. A store pins its own files."""
        context, declared = self._context, self._declared
        self._notes.append(f"The {stage} stage keeps to the audio it began with: {in_words(more)}.")
        if not context.job.store:
            first = storage.read_json(self._record(stage))[AUDIO]
            files = zip(context.files, declared.audio_digests(), strict=True)
            context.files = [f for f, digest in files if declared.key_of(f, digest) in first]

    def set_aside(self) -> None:
        """Take the results that are no longer true out of the run's way, and say so."""
        for note in self._notes:
            say(note)
        if self._stale and (kept := self._run.set_aside(self._stale)):
            say(f"The earlier results are in {kept}.")

    def record(self, stage: str) -> None:
        """Record what a stage is about to read. One that has begun keeps the record it has."""
        if not (self._has_begun(stage) and storage.is_file(self._record(stage))):
            storage.write_json(self._record(stage), self._inputs(stage))
        self._declared.digests.save()
        if self._context.job.labelled:
            record_set_names(self._context.material, self._run.folder)
