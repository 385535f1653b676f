"""Checks that a job's other settings suit a front end that is a network."""

from beatssl.features.augment import Augment
from beatssl.features.huggingface import HuggingFace
from beatssl.methods import Method
from beatssl.models.encoders import EncoderSettings
from beatssl.models.front_end import Features

_OF_THE_STRETCH = {"min_rate", "max_rate", "varying", "mask_frames"}


def check_front_end(
    features: Features, encoder: EncoderSettings, method: Method, augment: Augment, trusted: bool
) -> None:
    """Raise `ValueError` for untrusted code, and for any setting that needs a spectrogram."""
    if not isinstance(features, HuggingFace):
        return
    if features.remote_code and not trusted:
        raise ValueError(
            f"{features.model} runs code of its own; if you trust it, give --trust-code or the "
            "job key `trust_code: true`"
        )
    colouring = augment.model_dump(exclude=_OF_THE_STRETCH)
    needs_decibels = {
        f"the method {method.name}": method.pretrains,
        "encoder.level_range_db": encoder.level_range_db,
        **{f"finetune.augment.{key}": value for key, value in colouring.items()},
    }
    if names := [name for name, is_set in needs_decibels.items() if is_set]:
        raise ValueError(
            f"{names[0]} needs a spectrogram, and these features are a network's; "
            "start from the recipe semi-probe"
        )
