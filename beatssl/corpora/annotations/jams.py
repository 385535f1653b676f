"""JAMS: the first annotation in the `beat` or `beat_position` namespace, and in `tempo`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from beatssl.corpora.annotations import bpm
from beatssl.corpora.annotations.annotation import Mark
from beatssl.errors import DataError
from beatssl.units import Bpm, Uri

_BEATS = ("beat", "beat_position")
_TEMPO = ("tempo",)


def parse(uri: Uri, text: str) -> list[Mark]:
    beats = _first(uri, text, _BEATS)
    if beats is None:
        raise DataError(f"{uri}: has no annotation in the 'beat' or 'beat_position' namespace")
    with _expecting_jams(uri):
        return [_mark(f"{uri}: beat {number}", beat) for number, beat in enumerate(beats, 1)]


def parse_tempo(uri: Uri, text: str) -> Bpm | None:
    """The tempo with the highest confidence or, among equals, the longest duration."""
    candidates = []
    with _expecting_jams(uri):
        for number, seen in enumerate(_first(uri, text, _TEMPO) or [], 1):
            if tempo := bpm.from_fields(f"{uri}: tempo {number}", [str(seen["value"])]):
                weight = [float(seen.get(key) or 0) for key in ("confidence", "duration")]
                candidates.append((weight, tempo))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def has_beats(uri: Uri, text: str) -> bool:
    return _first(uri, text, _BEATS) is not None


def has_tempo(uri: Uri, text: str) -> bool:
    return _first(uri, text, _TEMPO) is not None


def _first(uri: Uri, text: str, namespaces: tuple[str, ...]) -> list[Any] | None:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise DataError(f"{uri}: line {error.lineno}: not valid JSON ({error.msg})") from error
    with _expecting_jams(uri):
        for annotation in document["annotations"]:
            if annotation["namespace"] in namespaces:
                return list(_observations(annotation["data"]))
    return None


@contextmanager
def _expecting_jams(uri: Uri) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise DataError(f"{uri}: not a JAMS file (no key {error})") from error
    except (TypeError, ValueError) as error:
        raise DataError(f"{uri}: not a JAMS file ({error})") from error


def _observations(data: Any) -> Any:
    """JAMS stores a list of observations or, in its dense form, a list for each field."""
    if isinstance(data, dict):
        return [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
    return data


def _mark(source: str, beat: Any) -> Mark:
    time = beat["time"]
    value = beat.get("value")
    position = value["position"] if isinstance(value, dict) else value
    try:
        return Mark(source, float(time), [str(position)])
    except (TypeError, ValueError) as error:
        raise DataError(f"{source}: {json.dumps(time)[:40]} is not a time in seconds") from error
