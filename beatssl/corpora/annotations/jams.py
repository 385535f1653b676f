"""JAMS: the first annotation in the `beat` or `beat_position` namespace."""

import json
from typing import Any

from beatssl.corpora.annotations.annotation import Mark
from beatssl.errors import DataError
from beatssl.units import Uri


def parse(uri: Uri, text: str) -> list[Mark]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise DataError(f"{uri}: line {error.lineno}: not valid JSON ({error.msg})") from error
    try:
        for annotation in document["annotations"]:
            if annotation["namespace"] in ("beat", "beat_position"):
                beats = enumerate(_observations(annotation["data"]), 1)
                return [_mark(f"{uri}: beat {number}", beat) for number, beat in beats]
    except KeyError as error:
        raise DataError(f"{uri}: not a JAMS file (no key {error})") from error
    except (TypeError, ValueError) as error:
        raise DataError(f"{uri}: not a JAMS file ({error})") from error
    raise DataError(f"{uri}: has no annotation in the 'beat' or 'beat_position' namespace")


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
