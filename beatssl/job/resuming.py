"""Which settings may differ when a run resumes. Any that is not named here must stay the same."""

import copy
from collections.abc import Collection
from typing import Any

from beatssl.job.schema import Job
from beatssl.job.sweep import STUDY_KEYS

# These say where and how the work is done, or what is done beside it, and change no model.
_AT_ANY_TIME = (
    *("cluster", "out", "track", "trust_code", "versions"),
    *("also_prepare", "baselines", "skip_bad_labels", "log", "licence"),
    "recipe_settings",  # what matters of it is compared where it takes effect
    *("pretrain.compile", "pretrain.accumulate", "finetune.compile", "finetune.accumulate"),
)
INPUT_KEYS = ("audio", "store", "labelled", "test", "probe", "from")
"""These name places. A run that records its inputs compares what is there, and not the names."""


def fixed_settings(
    config: dict[str, Any], job: Job, done: Collection[str], *, inputs_recorded: bool
) -> dict[str, Any]:
    """Return the part of a run's `config` that `job` must repeat, once the stages `done` are over.

    What rescues a stage that has diverged may change only until that stage is over, so that a
    run's `config.yaml` never names a setting that its training did not see.
    """
    free, left = list(_AT_ANY_TIME), {stage for stage in job.plan if stage not in done}
    if "pretrain" in left:
        free += ["pretrain.precision", "pretrain.max_minutes"]
        if job.pretrain.learning_rate < config["pretrain"]["learning_rate"]:
            free.append("pretrain.learning_rate")
    if "sweep" in left and "pretrain" not in job.plan:  # its trials may pretrain
        free.append("pretrain.precision")
    if left & {"sweep", "finetune"}:
        free.append("finetune.precision")
    if job.is_study:
        free += [f"sweep.{key}" for key in STUDY_KEYS]
    if inputs_recorded:  # but a key that comes or goes would change the stages
        now = job.as_dict()
        free += [key for key in INPUT_KEYS if bool(config.get(key)) == bool(now[key])]
        free += ["test"] if job.labelled else []
    fixed = copy.deepcopy(config)
    for key in free:
        section, _, name = key.rpartition(".")
        (fixed.get(section, {}) if section else fixed).pop(name, None)
    return fixed
