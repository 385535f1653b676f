"""The forms in which `track` writes a result."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from beatssl.rhythm import Rhythm


class Format(NamedTuple):
    suffix: str
    render: Callable[["Rhythm"], str]


def _beats(rhythm: "Rhythm") -> str:
    if rhythm.bar_lines is not None:
        return "".join(f"{time:.3f}\t1\n" for time in rhythm.bar_lines)
    if rhythm.positions is None:
        return "".join(f"{time:.3f}\n" for time in rhythm.beats)
    pairs = zip(rhythm.beats, rhythm.positions, strict=True)
    return "".join(f"{time:.3f}\t{position}\n" for time, position in pairs)


FORMATS = {
    "beats": Format(".beats", _beats),
    "bpm": Format(".bpm", lambda rhythm: f"{rhythm.bpm:.2f}\n" if rhythm.bpm else ""),
    "json": Format(".json", lambda rhythm: json.dumps(rhythm.as_dict()) + "\n"),
}
