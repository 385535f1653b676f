"""A catalogue's summary: one row a file, with those that most need checking first."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from beatssl.common import storage
from beatssl.common.tables import csv_text
from beatssl.common.units import Uri
from beatssl.corpora import written
from beatssl.errors import ConfigError
from beatssl.tracking.outcome import TrackingOutcome

COLUMNS = ("path", "confidence", "bpm", "beats_per_bar", "beats", "seconds", "problem")


class Summary:
    """The table at `path`. Rows that it already holds stay, unless their file is tracked again.

    Raises `ConfigError` if something else is at `path`, or a summary that somebody has changed.
    With `overwrite`, such a summary is begun anew.
    """

    def __init__(self, path: Uri, *, overwrite: bool = False) -> None:
        self.path = storage.absolute(path)
        self._rows: dict[str, dict[str, Any]] = {}
        if storage.is_dir(self.path):
            raise ConfigError(f"{path}: is a folder, but the summary is a file")
        if not storage.is_file(self.path):
            return
        record, header = written.record_of(self.path), ",".join(COLUMNS).encode() + b"\r\n"
        with storage.reading(self.path), storage.open_file(self.path) as file:
            has_header = file.read(len(header)) == header
        if not record and not has_header:  # earlier releases kept no record
            raise ConfigError(f"{path}: is not a summary, so it is kept; choose another name")
        if not record or written.digest(self.path) == record.digest:
            text = storage.read_bytes(self.path).decode("utf-8", "surrogateescape")
            self._rows = {row["path"]: row for row in csv.DictReader(io.StringIO(text, newline=""))}
        elif not overwrite:
            raise ConfigError(f"{path}: has been changed, so it is kept; move or rename it first")

    def add(self, outcome: TrackingOutcome) -> None:
        if not (outcome.found or outcome.error):
            return
        problem = outcome.error.removeprefix(f"{outcome.audio}: ") or outcome.found.get("warning")
        row = {"path": outcome.audio, "problem": problem, **outcome.found}
        self._rows[outcome.audio] = row

    def write(self) -> None:
        """Write the table, with files that failed or have a warning first.

        The rest follow by rising confidence.
        """

        def urgency(row: Mapping[str, Any]) -> tuple[bool, float, str]:
            return not row["problem"], float(row.get("confidence") or 0), row["path"]

        text = csv_text(COLUMNS, sorted(self._rows.values(), key=urgency))
        written.write(self.path, io.BytesIO(text.encode("utf-8", "surrogateescape")), {})
