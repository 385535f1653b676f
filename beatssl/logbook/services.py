"""MLflow and Weights & Biases, behind the same few calls. Any call may be slow, or raise."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from beatssl.logbook.status import State

Point = tuple[str, Mapping[str, float]]
"""A stage, and one of its records with a `step`."""

PROJECT = "beatssl"


class Entry(NamedTuple):
    """A run or a trial as a service knows it. The same `id` finds it again."""

    id: str
    name: str
    settings: Mapping[str, Any]


class Service(Protocol):
    def __init__(self, folder: str | None) -> None:
        """Import the client. It may keep files in `folder`, if the run is on this machine."""

    def open(self, run: Entry) -> Mapping[str, float]:
        """Begin the run or take it up again, and return the latest of each figure that it has."""

    def curves(self, points: Sequence[Point]) -> None: ...
    def trial(self, trial: Entry, scores: Mapping[str, float]) -> None: ...
    def files(self, folder: str) -> None: ...
    def close(self, state: State, scores: Mapping[str, float]) -> None: ...


class Mlflow:
    """Logs to `MLFLOW_TRACKING_URI`, in the experiment `MLFLOW_EXPERIMENT_NAME`."""

    def __init__(self, folder: str | None) -> None:
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")  # the caller repeats
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"  # it may hold a password
        import mlflow

        self._mlflow = mlflow

    def _find(self, entry: Entry, **tags: str) -> Any:
        """Find or create an entry's run. MLflow keeps a parameter's first value for ever."""
        found = self._client.search_runs([self._experiment], f"tags.beatssl_id = '{entry.id}'")
        tags |= {"beatssl_id": entry.id}
        run = (
            found[0] if found else self._client.create_run(self._experiment, None, tags, entry.name)
        )
        params, changed, kinds = [], [], self._mlflow.entities
        for key, value in entry.settings.items():
            text = str(value)[:6000]
            if key not in run.data.params:
                params.append(kinds.Param(key, text))
            elif run.data.params[key] != text:
                changed.append(kinds.RunTag(f"resumed.{key}", text))
        self._client.log_batch(run.info.run_id, params=params, tags=changed)
        return run

    def _log(self, run: str, points: Sequence[tuple[str, float, int]]) -> None:
        now, metric = int(1000 * time.time()), self._mlflow.entities.Metric
        self._client.log_batch(run, [metric(key, value, now, step) for key, value, step in points])

    def open(self, run: Entry) -> Mapping[str, float]:
        self._client = client = self._mlflow.MlflowClient()
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", PROJECT)
        known = client.get_experiment_by_name(name)
        self._experiment = known.experiment_id if known else client.create_experiment(name)
        self._run = (found := self._find(run)).info.run_id
        client.update_run(self._run, "RUNNING")
        return found.data.metrics

    def curves(self, points: Sequence[Point]) -> None:
        values = [
            (f"{stage}/{name}", value, int(record["step"]))
            for stage, record in points
            for name, value in record.items()
        ]
        self._log(self._run, values)

    def trial(self, trial: Entry, scores: Mapping[str, float]) -> None:
        run = self._find(trial, **{"mlflow.parentRunId": self._run}).info.run_id
        self._end(run, "failed" if trial.settings.get("status") == "failed" else "finished", scores)

    def files(self, folder: str) -> None:
        self._client.log_artifacts(self._run, folder)

    def _end(self, run: str, state: State, scores: Mapping[str, float]) -> None:
        self._log(run, [(name, value, 0) for name, value in scores.items()])
        self._client.set_terminated(run, "KILLED" if state == "stopped" else state.upper())

    def close(self, state: State, scores: Mapping[str, float]) -> None:
        self._end(self._run, state, scores)


class Wandb:
    """Logs to the project `WANDB_PROJECT`. A run and its trials form a group."""

    def __init__(self, folder: str | None) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        self._wandb, self._folder = wandb, os.environ.get("WANDB_DIR", folder)

    def _begin(self, entry: Entry, kind: str) -> Any:
        # By itself it would also send the output, the command line and the git remote.
        settings = self._wandb.Settings(
            console="off",
            x_disable_meta=True,
            disable_git=True,
            save_code=False,
            silent=True,
            finish_timeout=60,
        )
        return self._wandb.init(
            project=os.environ.get("WANDB_PROJECT", PROJECT),
            id=entry.id,
            name=entry.name,
            group=self._group,
            job_type=kind,
            config=dict(entry.settings),
            allow_val_change=True,
            dir=self._folder,
            resume=None if self._is_offline else "allow",
            reinit="create_new",
            settings=settings,
        )

    def open(self, run: Entry) -> Mapping[str, float]:
        self._is_offline = self._wandb.setup().settings.mode != "online"
        if not (self._is_offline or self._wandb.login(prompt=False)):
            raise PermissionError("not logged in; set WANDB_API_KEY")
        self._group = f"{run.name}-{run.id[:6]}"
        self._run = self._begin(run, "run")
        for stage in ("pretrain", "sweep", "finetune"):
            self._run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
        return dict(self._run.summary)

    def curves(self, points: Sequence[Point]) -> None:
        for stage, record in points:
            self._run.log({f"{stage}/{name}": value for name, value in record.items()})

    def trial(self, trial: Entry, scores: Mapping[str, float]) -> None:
        run = self._begin(trial, "trial")
        run.summary.update(dict(scores))
        run.finish(int(trial.settings.get("status") == "failed"))

    def files(self, folder: str) -> None:
        self._run.log_artifact(folder, f"model-{self._run.id}", "model")

    def close(self, state: State, scores: Mapping[str, float]) -> None:
        self._run.summary.update(dict(scores))
        self._run.finish(int(state != "finished"))


SERVICES: dict[str, type[Service]] = {"mlflow": Mlflow, "wandb": Wandb}
