"""The identity of a saved model's content."""

import hashlib
import json

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.models.description import FILE_NAME, WEIGHTS_NAME, find_model


def model_digest(place: Uri) -> str:
    """Give a digest of a model's weights, and of how it is built and decodes."""
    folder = find_model(place)
    state = hashlib.sha256(storage.read_bytes(storage.join(folder, WEIGHTS_NAME)))
    spec = storage.read_json(storage.join(folder, FILE_NAME)).get("spec")
    state.update(json.dumps(spec, sort_keys=True).encode())
    return state.hexdigest()[:24]
