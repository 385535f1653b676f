"""JSON with a list of `beats`, as `beatssl track` and allin1 write it."""

import json
from typing import Any

import numpy as np

from beatssl.common.units import Uri
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import counted_from_times
from beatssl.errors import DataError


def load(uri: Uri, text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise DataError(f"{uri}: line {error.lineno}: not valid JSON ({error.msg})") from error
    except (RecursionError, ValueError) as error:
        raise DataError(f"{uri}: not valid JSON (nested too deep, or a number too long)") from error


def parse(uri: Uri, document: Any) -> list[Mark]:
    """Read `beats`, with their `positions` or `beat_positions`, or else the `downbeats`."""
    times = _numbers(uri, document, "beats")
    marks = [Mark(f"{uri}: beat {number}", time, []) for number, time in enumerate(times, 1)]
    for key in ("positions", "beat_positions"):
        if document.get(key):
            if len(positions := _numbers(uri, document, key)) != len(marks):
                raise DataError(f"{uri}: has {len(marks)} beats, but {len(positions)} `{key}`")
            return [m._replace(labels=[f"{p:g}"]) for m, p in zip(marks, positions, strict=True)]
    if marks and document.get("downbeats"):
        return counted_from_times(marks, _numbers(uri, document, "downbeats"))
    return marks


def _numbers(uri: Uri, document: Any, key: str) -> list[float]:
    try:
        numbers = np.array(document[key], float)
        if numbers.ndim == 1 and np.isfinite(numbers).all():
            return numbers.tolist()
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise DataError(f"{uri}: `{key}` must be a list of numbers")
