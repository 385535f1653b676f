"""Where Ray Tune gets its trials from: a list, or Optuna."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ray import tune

from beatssl.evaluation.protocols import Split
from beatssl.job import Job
from beatssl.job.sweep import Interval
from beatssl.sweeps.trials import Result, Trial


class Proposals(NamedTuple):
    trial_of: Callable[[dict[str, Any]], Any]
    """The trial that one of Tune's configurations stands for."""
    samples: int
    space: dict[str, Any] | None = None
    searcher: Any = None


def listed(trials: Sequence[Any]) -> Proposals:
    space = {"trial": tune.grid_search(list(range(len(trials))))}
    return Proposals(lambda config: trials[config["trial"]], 1 if trials else 0, space)


def sampled(job: Job, splits: Sequence[Split], done: Sequence[tuple[Trial, Result]]) -> Proposals:
    """Set up Optuna to propose the samples still to run. It learns from those that are done."""
    from optuna import distributions
    from ray.tune.search.optuna import OptunaSearch

    space, arm = job.sweep.space, job.arms[0]
    axes: dict[str, Any] = {}
    for key, values in space.items():
        if not isinstance(values, Interval):  # by index, since a value may be a list or a mapping
            axes[key] = distributions.CategoricalDistribution(range(len(values)))
        elif isinstance(values.min, int) and isinstance(values.max, int):
            axes[key] = distributions.IntDistribution(values.min, values.max, log=values.log)
        else:
            axes[key] = distributions.FloatDistribution(values.min, values.max, log=values.log)

    def trial_of(config: dict[str, Any]) -> Trial:
        settings = {
            k: config[k] if isinstance(v, Interval) else v[config[k]] for k, v in space.items()
        }
        return Trial(arm, splits, settings)

    def point(trial: Trial) -> dict[str, Any]:
        chosen = trial.settings
        return {
            k: chosen[k] if isinstance(v, Interval) else v.index(chosen[k])
            for k, v in space.items()
        }

    # Another seed on resuming, or its first proposals would be the ones already tried.
    searcher = OptunaSearch(axes, "val_score", "max", seed=(job.seed + len(done)) % 2**32)
    for trial, result in done:
        searcher.add_evaluated_point(point(trial), result["val_score"])
    return Proposals(trial_of, max(job.sweep.samples - len(done), 0), searcher=searcher)
