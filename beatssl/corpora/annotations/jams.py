"""JAMS: the first annotation in the `beat` or `beat_position` namespace, and in `tempo`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from beatssl.common.units import Bpm, Uri
from beatssl.corpora.annotations import beat_lists, bpm
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import counted_from_times, filled
from beatssl.errors import DataError

_BEATS = ("beat", "beat_position")
_TEMPO = ("tempo",)


def parse(uri: Uri, text: str) -> list[Mark]:
    """Read the beats of a JAMS document.

    GTZAN-Rhythm keeps beats and downbeats apart, told by the sandbox's `annotation_type`.
    """
    typed = _first(uri, text, _BEATS, "beat")
    beats = _first(uri, text, _BEATS) if typed is None else typed
    if beats is None:
        raise DataError(f"{uri}: has no annotation in the 'beat' or 'beat_position' namespace")
    with _expecting_jams(uri):
        marks = [_mark(f"{uri}: beat {number}", beat) for number, beat in enumerate(beats, 1)]
        if not typed:
            return filled(marks, str(None))
        downbeats = _first(uri, text, _BEATS, "downbeat") or []
        return counted_from_times(marks, (float(downbeat["time"]) for downbeat in downbeats))


def parse_tempo(uri: Uri, text: str) -> Bpm | None:
    """Read the tempo with the highest confidence or, among equals, the longest duration."""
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


def _first(uri: Uri, text: str, namespaces: tuple[str, ...], kind: str = "") -> list[Any] | None:
    document = beat_lists.load(uri, text)
    with _expecting_jams(uri):
        for annotation in document["annotations"]:
            if str(annotation["namespace"]).strip() in namespaces and kind in (
                "",
                _kind(annotation),
            ):
                return list(_observations(annotation["data"]))
    return None


def _kind(annotation: Any) -> Any:
    sandbox = annotation.get("sandbox")
    return sandbox.get("annotation_type") if isinstance(sandbox, dict) else None


@contextmanager
def _expecting_jams(uri: Uri) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise DataError(f"{uri}: not a JAMS file (no key {error})") from error
    except (TypeError, ValueError) as error:
        raise DataError(f"{uri}: not a JAMS file ({error})") from error


def _observations(data: Any) -> Any:
    """List the observations of an annotation.

    JAMS stores a list of observations or, in its dense form, a list for each field.
    """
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
