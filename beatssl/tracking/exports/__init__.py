"""The forms in which `track` writes a result. Each loads its libraries when it is first used."""

import importlib
from collections.abc import Callable, Sequence
from typing import IO, TYPE_CHECKING, NamedTuple

from beatssl.errors import ConfigError
from beatssl.tracking.exports import text

if TYPE_CHECKING:
    from beatssl.rhythm import Rhythm

__all__ = ["FORMATS", "SUFFIXES", "Format", "check_formats", "render", "write"]


class Format(NamedTuple):
    """A text format: the ending of its files, and the function from a `Rhythm` to its text."""

    suffix: str
    render: Callable[..., str]


FORMATS = {
    "beats": Format(".beats", text.beats),
    "bpm": Format(".bpm", text.bpm),
    "json": Format(".json", text.fields),
    "csv": Format(".csv", text.csv),
    "jams": Format(".jams", text.jams),
    "audacity": Format(".txt", text.audacity),
}
"""The formats that are text."""

SUFFIXES = {name: form.suffix for name, form in FORMATS.items()} | {
    "midi": ".mid",
    "clicks": ".clicks.wav",
    "plot": ".png",
}
"""Every format. One that is not text is a module here, with `write(rhythm, audio, file)`."""


_NAME_THEIR_MODEL = ("json", "jams")


def render(form: str, rhythm: "Rhythm", model: str | None = None) -> str:
    """Give a result in a text format. Those that have a place for it name the `model`."""
    return FORMATS[form].render(rhythm, *([model] if form in _NAME_THEIR_MODEL else []))


def check_formats(names: Sequence[str]) -> None:
    """Raise `ConfigError` unless `names` are one or more formats."""
    from beatssl.common.settings import suggest

    if not names:
        raise ConfigError(f"no format given; choose from {', '.join(SUFFIXES)}")
    for name in names:
        if name not in SUFFIXES:
            raise ConfigError(f"unknown format '{name}'; {suggest(name, SUFFIXES)}")


def write(
    form: str, rhythm: "Rhythm", audio: str, file: IO[bytes], model: str | None = None
) -> None:
    """Write the `rhythm` of the file `audio` in the format `form`, to a seekable `file`."""
    if form in FORMATS:
        file.write(render(form, rhythm, model).encode("utf-8", "surrogateescape"))
    else:
        importlib.import_module(f"{__name__}.{form}").write(rhythm, audio, file)
