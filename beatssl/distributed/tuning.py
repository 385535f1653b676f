"""Runs trials on Ray Tune, for sweeps and studies alike.

A trial's result is a file in the run, so a run that is started again goes on with the rest.
"""

import os
import uuid
from collections.abc import Callable
from typing import Any

from ray import tune
from ray.exceptions import RayError

from beatssl.common import progress
from beatssl.distributed.ray_internals import error_raised_in
from beatssl.distributed.searchers import Proposals, listed
from beatssl.errors import OutageError
from beatssl.sweeps.trials import Result, TrialFiles

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # Tune would turn Ctrl-C into a normal return, and a partial sweep into a finished one.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
}


class _Watcher(tune.Callback):
    def __init__(
        self,
        files: TrialFiles,
        trial_of: Callable[[Any], Any],
        note: Callable[[Any, Result], None],
        *,
        last_try: bool,
    ) -> None:
        self.files, self.trial_of, self.note, self.last_try = files, trial_of, note, last_try
        self.lost: list[Any] = []
        """Trials whose process or node died. Tune's own retries would repeat every failure."""

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its callbacks into snapshots that we never resume from

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        ours = self.trial_of(trial.config)
        if (result := self.files.read(ours)) is None:
            last = trial.last_result
            result = {
                "status": "stopped",
                "val_score": last["val_score"],
                "percent": last["percent"],
            }
            self.files.write(ours, result)
        self.note(ours, result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        ours, raised = self.trial_of(trial.config), error_raised_in(trial)
        # None of these is the trial's fault, so the others must not be compared without it.
        if not self.last_try and (raised is None or isinstance(raised, RayError | OutageError)):
            progress.say(f"{ours.name} lost its process or its storage, and will run again.")
            self.lost.append(ours)
            return
        if isinstance(raised, OutageError):
            raised.final = True
            raise raised
        # Not written to the run, so the next start tries it again.
        cause = (str(raised).strip() or repr(raised)) if raised else "the trial's process died"
        cause = cause.splitlines()[-1]
        progress.say(f"{ours.name} failed: {cause}")
        self.note(ours, {"status": "failed", "error": cause})


def tune_trials(
    trainable: Callable[[Proposals], Any],
    pending: Proposals,
    options: Callable[[], dict[str, Any]],
    files: TrialFiles,
    on_result: Callable[[Any, Result], None],
    scratch: str,
    max_failures: int,
) -> None:
    """Run the pending trials, and again those that lose their process, up to `max_failures` times.

    For each try, `trainable` makes what Tune runs, and `options` gives more of its `TuneConfig`.
    """
    os.environ.update(_TUNE_ENVIRONMENT)
    for tries_left in reversed(range(max_failures + 1)):
        if not pending.samples:
            return
        watcher = _Watcher(files, pending.trial_of, on_result, last_try=not tries_left)
        search = {"search_alg": pending.searcher, "num_samples": pending.samples}
        tune.Tuner(
            trainable(pending),
            param_space=pending.space,
            tune_config=tune.TuneConfig(reuse_actors=True, **search, **options()),
            run_config=tune.RunConfig(
                name=f"sweep-{uuid.uuid4().hex[:8]}",
                storage_path=scratch,
                callbacks=[watcher],
                verbose=0,
            ),
        ).fit()
        pending = listed(watcher.lost)
