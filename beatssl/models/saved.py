"""The saved-model format: `model.json` and `model.safetensors`. Loading never unpickles."""

import os

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from beatssl.common import storage
from beatssl.common.import_paths import Trust
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError
from beatssl.fingerprints.files import read_fingerprints, write_fingerprints
from beatssl.models.description import (
    BUNDLED,
    FILE_NAME,
    FINGERPRINTS_NAME,
    HEARD,
    WEIGHTS_NAME,
    Description,
    find_model,
    read_description,
)
from beatssl.models.model import RhythmModel
from beatssl.models.origin import CARD_NAME


def _clear(folder: Uri) -> None:
    """A folder with a description is a whole model, so that goes first and comes back last."""
    for name in (FILE_NAME, FINGERPRINTS_NAME, CARD_NAME):
        storage.remove(storage.join(folder, name))


def save_model(model: RhythmModel, folder: Uri) -> None:
    """Write the model's weights, description and fingerprints into `folder`."""
    tensors = {name: value.cpu().contiguous() for name, value in model.state_dict().items()}
    digests = [list(bytes.fromhex(digest)) for digest in sorted(model.heard)]
    tensors[HEARD] = torch.from_numpy(np.array(digests, np.uint8))
    description = Description(
        recipe=model.recipe,
        recipe_settings=model.recipe_settings,
        labelled_tracks=model.labelled_tracks,
        spec=model.spec,
    )
    unused = {key for key in ("recipe_settings", "origin") if getattr(description, key) is None}
    _clear(folder)
    storage.write_bytes(storage.join(folder, WEIGHTS_NAME), safetensors.torch.save(tensors))
    if model.fingerprints:
        write_fingerprints(storage.join(folder, FINGERPRINTS_NAME), model.fingerprints)
    storage.write_json(
        storage.join(folder, FILE_NAME), description.model_dump(mode="json", exclude=unused)
    )


def copy_model(source: Uri, folder: Uri) -> None:
    """Copy the saved model in the folder `source` into `folder`, without loading it."""
    _clear(folder)
    optional = [
        n for n in (FINGERPRINTS_NAME, CARD_NAME) if storage.is_file(storage.join(source, n))
    ]
    for name in (WEIGHTS_NAME, *optional, FILE_NAME):
        storage.write_bytes(
            storage.join(folder, name), storage.read_bytes(storage.join(source, name))
        )


def usable_device(name: str | torch.device) -> torch.device:
    """Return the device of this name. Raises `ConfigError` if this machine has none."""
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:  # each backend has its own
        cause = str(error).strip().splitlines()[0].split(". ")[0]
        raise ConfigError(f"device '{name}' cannot be used ({cause})") from error


def load_model(
    place: Uri | os.PathLike[str] = BUNDLED,
    device: str | torch.device = "cpu",
    *,
    trust_code: Trust = False,
) -> RhythmModel:
    """Load the model in a model folder or a run, as a torch module on `device`, in eval mode.

    `place` is by default the bundled model. It may have a head or none. If its encoder is a class
    from outside the package, that is imported only with `trust_code`: True, or a list of the
    import paths to allow. Raises `DataError` for damaged files.

        model = beatssl.load_model("runs/pretrained", device="cuda")
        model.embed("song.mp3")  # (frames, width)

    >>> load_model().spec.head.outputs
    ('beat', 'downbeat')
    """
    folder, device = find_model(os.fspath(place)), usable_device(device)
    description = read_description(folder, trust_code)
    weights = storage.read_bytes(storage.join(folder, WEIGHTS_NAME))
    return build_model(folder, description, weights).to(device)


def build_model(folder: Uri, description: Description, weights: bytes) -> RhythmModel:
    """Build the model of `folder` on the CPU, from its description and its weights' file."""
    model = RhythmModel(description.spec)
    model.recipe, model.labelled_tracks = description.recipe, description.labelled_tracks
    model.recipe_settings = description.recipe_settings
    path = storage.join(folder, WEIGHTS_NAME)
    try:
        tensors = safetensors.torch.load(weights)
        model.heard = {row.tobytes().hex() for row in tensors.pop(HEARD).numpy()}
        model.load_state_dict(tensors)
    except (SafetensorError, KeyError, RuntimeError) as error:
        raise DataError(f"{path}: damaged, or not the weights of {FILE_NAME}") from error
    if storage.is_file(path := storage.join(folder, FINGERPRINTS_NAME)):
        model.fingerprints = read_fingerprints(path)
    return model.eval()
