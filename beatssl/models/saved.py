"""The saved-model format: `model.json` and `model.safetensors`. Loading never unpickles."""

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError
from beatssl.models.description import FILE_NAME, Description, find_model, read_description
from beatssl.models.model import RhythmModel

_WEIGHTS = "model.safetensors"
_HEARD = "heard"  # the tensor of audio digests, one row of bytes a file


def save_model(model: RhythmModel, folder: Uri) -> None:
    tensors = {name: value.cpu().contiguous() for name, value in model.state_dict().items()}
    digests = [list(bytes.fromhex(digest)) for digest in sorted(model.heard)]
    tensors[_HEARD] = torch.from_numpy(np.array(digests, np.uint8))
    description = Description(
        recipe=model.recipe, labelled_tracks=model.labelled_tracks, spec=model.spec
    )
    # A folder with a description is a whole model, so that goes first and comes back last.
    storage.remove(storage.join(folder, FILE_NAME))
    storage.write_bytes(storage.join(folder, _WEIGHTS), safetensors.torch.save(tensors))
    storage.write_json(storage.join(folder, FILE_NAME), description.model_dump(mode="json"))


def copy_model(source: Uri, folder: Uri) -> None:
    storage.remove(storage.join(folder, FILE_NAME))
    for name in (_WEIGHTS, FILE_NAME):
        storage.write_bytes(
            storage.join(folder, name), storage.read_bytes(storage.join(source, name))
        )


def load_model(place: Uri) -> RhythmModel:
    """The model in a model folder or a run, on the CPU, in evaluation mode."""
    folder = find_model(place)
    description = read_description(folder)
    model = RhythmModel(description.spec)
    model.recipe, model.labelled_tracks = description.recipe, description.labelled_tracks
    path = storage.join(folder, _WEIGHTS)
    try:
        tensors = safetensors.torch.load(storage.read_bytes(path))
        model.heard = {row.tobytes().hex() for row in tensors.pop(_HEARD).numpy()}
        model.load_state_dict(tensors)
    except (SafetensorError, KeyError, RuntimeError) as error:
        raise DataError(f"{path}: damaged, or not the weights of {FILE_NAME}") from error
    return model.eval()
