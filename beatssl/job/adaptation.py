"""What fine-tuning may choose for itself: whatever the recipe offers and the user has not set."""

from collections.abc import Mapping
from typing import Any

from beatssl.common import storage
from beatssl.job.schema import OWN_STORE
from beatssl.training.config import ADAPTABLE, NOT_OF_TRAINING, FinetuneConfig

Values = Mapping[str, Any]

_OF_THE_SCHEDULE = {
    "optimiser",
    "steps",
    "warmup_steps",
    "learning_rate",
    "head_learning_rate",
    "scratch_learning_rate",
    "validate_every",
}


def _section(values: Values, name: str) -> Values:
    return section if isinstance(section := values.get(name), dict) else {}


def _settles_training(own: Values, merged: Values) -> bool:
    """Whether the job says how to train, or has a sweep find that out on validation tracks."""
    sweep, head = _section(merged, "sweep"), _section(_section(merged, "finetune"), "head")
    return bool(
        _section(own, "finetune").keys() - NOT_OF_TRAINING
        or (sweep.get("protocol") and sweep.get("validation", True))
        or head.get("task") == "tempo"
    )


def _has_audio_to_label(own: Values, merged: Values) -> bool:
    """Whether a model fine-tunes, beside unlabelled audio that the job puts to no other use."""
    given = all(map(merged.get, ("from", "labelled"))) and any(map(merged.get, ("audio", "store")))
    pretrains = any(map(own.get, ("stages", "method", "pretrain", "probe")))
    return given and not pretrains and not _section(merged, "sweep").get("protocol")


def with_adaptation(merged: Values, base: Values, own: Values) -> dict[str, Any]:
    """Take the user's keys `own` off the list of what `merged` adapts. `base` lies under them."""
    given, finetune = _section(own, "finetune"), _section(merged, "finetune")
    if (wanted := finetune.get("adapt")) is True:
        wanted = (*ADAPTABLE, "self_training") if _has_audio_to_label(own, merged) else ADAPTABLE
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if not wanted or not isinstance(wanted, list | tuple):  # a wrong one is reported later
        return dict(merged)
    fixed, scheduled = {*_section(own, "decoder")}, given.keys() & _OF_THE_SCHEDULE
    blends = given.get("blend", 1) != 1 or ("blend" in given and given.get("adapt") is True)
    if "adapt" not in given:
        wanted = () if _settles_training(own, merged) else wanted
    elif given["adapt"] is not True:  # as in a run's config.yaml, which has every key
        usual = FinetuneConfig().model_dump() | dict(_section(base, "finetune"))
        fixed, scheduled = set(), {key for key in scheduled if given[key] != usual[key]}
    fixed |= {"schedule"} if scheduled else set()
    fixed |= {"weights"} if blends else set()
    fixed |= {"beats_per_bar"} if "bar_weights" in fixed else set()
    # Another decoder might have no use for the settings that the user gave this one.
    fixed |= {"name"} if fixed - {"schedule", "weights"} else set()
    kept = [name for name in wanted if str(name) not in fixed]
    if "self_training" in kept and not merged.get("store") and isinstance(merged.get("out"), str):
        merged = {**merged, "store": storage.join(merged["out"], OWN_STORE)}
    return {**merged, "finetune": {**finetune, "adapt": kept}}


def with_overrides_obeyed(own: Values, overrides: Values) -> dict[str, Any]:
    """Take whatever `overrides` sets off the list of what `own` adapts."""
    listed, given = _section(own, "finetune").get("adapt"), _section(overrides, "finetune")
    if "adapt" in given or not isinstance(listed, list | tuple):
        return dict(own)
    return with_adaptation(own, {}, {**overrides, "finetune": {**given, "adapt": True}})
