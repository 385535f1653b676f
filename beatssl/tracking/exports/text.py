"""A result as text. Times are in seconds, to the millisecond."""

import json
from typing import TYPE_CHECKING, Any

from beatssl.version import __version__, provenance

if TYPE_CHECKING:
    from beatssl.rhythm import Rhythm

_JAMS_VERSION = "0.3.4"


def _marks(rhythm: "Rhythm") -> list[tuple[float, int | None]]:
    """List each event's time and its position in the bar, if that is known."""
    if rhythm.bar_lines is not None:
        return [(time, 1) for time in rhythm.bar_lines.tolist()]
    if rhythm.positions is None:
        return [(time, None) for time in rhythm.beats.tolist()]
    return list(zip(rhythm.beats.tolist(), rhythm.positions.tolist(), strict=True))


def _rows(rhythm: "Rhythm", separator: str) -> str:
    return "".join(
        f"{time:.3f}\n" if position is None else f"{time:.3f}{separator}{position}\n"
        for time, position in _marks(rhythm)
    )


def beats(rhythm: "Rhythm") -> str:
    return _rows(rhythm, "\t")


def bpm(rhythm: "Rhythm") -> str:
    return f"{rhythm.bpm:.2f}\n" if rhythm.bpm else ""


def fields(rhythm: "Rhythm", model: str | None = None) -> str:
    """Render one line of JSON. Given a `model`, it names that and the version of the package."""
    return json.dumps(rhythm.as_dict() | (provenance(model) if model else {})) + "\n"


def csv(rhythm: "Rhythm") -> str:
    has_bars = rhythm.positions is not None or rhythm.bar_lines is not None
    return ("time,position\n" if has_bars else "time\n") + _rows(rhythm, ",")


def audacity(rhythm: "Rhythm") -> str:
    """Render an Audacity label track, in which each label ends where it starts."""
    return "".join(
        f"{time:.3f}\t{time:.3f}\t{position or 'beat'}\n" for time, position in _marks(rhythm)
    )


def jams(rhythm: "Rhythm", model: str | None = None) -> str:
    """Render JAMS, with one annotation in the `beat` namespace and one in `tempo`."""
    marks = _marks(rhythm)
    duration = round(max(rhythm.duration or 0.0, marks[-1][0] if marks else 0.0), 3)

    def annotation(namespace: str, data: list[dict[str, Any]]) -> dict[str, Any]:
        return {
            "namespace": namespace,
            "time": 0.0,
            "duration": duration,
            "annotation_metadata": {
                "annotation_tools": f"beatssl {__version__}",
                "annotator": provenance(model),
                "data_source": "program",
            },
            "sandbox": {"grouping": rhythm.as_dict()["grouping"]} if rhythm.grouping else {},
            "data": data,
        }

    events = [
        {"time": round(time, 3), "duration": 0.0, "value": position, "confidence": None}
        for time, position in marks
    ]
    # The schema wants a tempo's confidence, which is its weight among the tempi listed.
    tempi = [
        {"time": 0.0, "duration": duration, "value": round(tempo, 2), "confidence": 1.0}
        for tempo in [rhythm.bpm]
        if tempo
    ]
    document = {
        "file_metadata": {"duration": duration, "jams_version": _JAMS_VERSION},
        "annotations": [annotation("beat", events), annotation("tempo", tempi)],
        "sandbox": {},
    }
    return json.dumps(document) + "\n"
