"""Tables as Parquet, and as CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from beatssl.common import storage
from beatssl.common.units import Uri

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    # A spreadsheet would run a file name such as "=1+1.mp3"; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def write_csv(uri: Uri, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    storage.write_text(uri, csv_text(columns, rows))


def _plain(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return value.encode("utf-8", "backslashreplace").decode() if isinstance(value, str) else value


def write_table(stem: Uri, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write `rows` to `stem.csv` and `stem.parquet`, unless there are none."""
    import pyarrow as pa
    from pyarrow import parquet

    if columns := list({key: None for row in rows for key in row}):
        plain = [{column: _plain(row.get(column)) for column in columns} for row in rows]
        write_csv(f"{stem}.csv", columns, plain)
        parquet.write_table(pa.Table.from_pylist(plain), sink := pa.BufferOutputStream())
        storage.write_bytes(f"{stem}.parquet", memoryview(sink.getvalue()))
