"""`model.json`, the half of a saved model that can be read without torch."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from beatssl.common import storage
from beatssl.common.import_paths import Trust, import_paths_in, require_trust
from beatssl.common.settings import Settings, explain
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError
from beatssl.models.origin import Origin
from beatssl.models.spec import ModelSpec
from beatssl.version import __version__

FORMAT_VERSION = 1
FILE_NAME = "model.json"
WEIGHTS_NAME = "model.safetensors"
FINGERPRINTS_NAME = "fingerprints.safetensors"  # a model is whole without it
HEARD = "heard"
"""The tensor of the digests of the training audio, with one row of bytes for each file."""
BUNDLED = "bundled"
"""The name of the model that comes with the package. A model folder of that name goes first."""
FIRST_BUNDLED = "bundled-1"
"""The model that `bundled` was at first, which is kept for the runs that began with it."""
CURRENT = {BUNDLED: "bundled-3", "base": "base-2"}
"""The numbered model that each of these names stands for in this version."""
CURRENT_BUNDLED = CURRENT[BUNDLED]
SHIPPED_FOLDERS = {
    "base-1": "bundled/base",
    "base-2": "bundled/base-2",
    FIRST_BUNDLED: "bundled/1",
    "bundled-2": "bundled",
    "bundled-3": "bundled/3",
}
"""The folder in the package of each shipped model, by the name that it has in every version."""
BUNDLED_FOLDERS = {name: SHIPPED_FOLDERS[now] for name, now in CURRENT.items()} | SHIPPED_FOLDERS


class Description(Settings):
    """The content of `model.json`: how to build the model, and where it came from."""

    format_version: int = FORMAT_VERSION
    beatssl: str = __version__
    recipe: str | None = None
    recipe_settings: dict[str, Any] | None = None
    """What the recipe held, if it was a file."""
    labelled_tracks: int = 0
    spec: ModelSpec
    origin: Origin | None = None
    """The run notes it once the model's scores are known."""


def has_model(folder: Uri) -> bool:
    return storage.is_file(storage.join(folder, FILE_NAME))


def _holds_model(place: Uri) -> bool:
    return has_model(place) or has_model(storage.join(place, "model"))


def model_place(place: Uri) -> Uri:
    """Make `place` an absolute path, unless it is the name of a shipped model."""
    if place in BUNDLED_FOLDERS and not _holds_model(storage.absolute(place)):
        return place
    return storage.absolute(place)


def model_name(place: Uri | None) -> str:
    """Name a model in a result: a shipped one by its lasting name, and any other by its path."""
    place = model_place(place or BUNDLED)
    return CURRENT.get(place, place)


def find_model(place: Uri) -> Uri:
    """Find the model folder that `place` names: itself, or the `model/` of a run."""
    if (place := model_place(place)) in BUNDLED_FOLDERS:
        return str(Path(__file__).parents[1] / BUNDLED_FOLDERS[place])
    for folder in (place, storage.join(place, "model")):
        if has_model(folder):
            return folder
    cause = f"holds no {FILE_NAME}" if storage.is_dir(place) else "no such folder"
    raise ConfigError(f"{place}: {cause}; give a model folder or a finished run")


def read_description(place: Uri, trust_code: Trust = False) -> Description:
    """Read and check the `model.json` of a model folder, a run or a shipped model.

    Raises `ConfigError`, having imported nothing, if it names code that is not trusted.
    """
    path = storage.join(find_model(place), FILE_NAME)
    values = storage.read_json(path)
    version = values.get("format_version") if isinstance(values, dict) else None
    if version != FORMAT_VERSION:
        raise DataError(
            f"{path}: model format {version}, but beatssl {__version__} reads {FORMAT_VERSION}"
        )
    spec = values.get("spec")
    outside = import_paths_in(spec.get("encoder") if isinstance(spec, dict) else spec)
    require_trust(path, outside, trust_code)
    try:
        description = Description.model_validate(values)
    except ValidationError as error:
        if outside:
            raise ConfigError(f"{path}: {explain(error, values)}") from error
        raise DataError(f"{path}: not a valid model ({error.errors()[0]['msg']})") from error
    require_trust(path, description.spec.remote_code, trust_code is True)
    return description
