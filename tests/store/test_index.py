import gc

import numpy as np
import pytest
from pyarrow import parquet

from beatssl.corpora import AudioFile
from beatssl.pipeline.outcome import FileOutcome
from beatssl.pipeline.view import Segment
from beatssl.store import SegmentIndex, parts
from beatssl.store.ledger import Ledger
from beatssl.store.stored import StoredSegments

PARTS = {"p": ["c1", "a1", "b0", "x0"], "q": ["a0", "c0"], "r": ["b1"]}
"""Each row's file and start. The ledger does not count `x`."""


@pytest.fixture
def ledger(tmp_path):
    for name, rows in PARTS.items():
        segments = [Segment(start=int(row[1]), arrays={"row": np.array(row)}) for row in rows]
        files = [row[0] for row in rows]
        parts.write_part(str(tmp_path / name), zip(files, files, segments, strict=True))
    ledger = Ledger(str(tmp_path))
    for file, names in {"c": "pq", "b": "pr", "a": "pq"}.items():
        listed = AudioFile(file, 1, 0, file, file, held_out=file == "b")
        ledger.add(FileOutcome(listed, file, 2.0, 2, parts=list(names)))
    return ledger


def rows_of(index):
    return " ".join(str(index[number]["row"]) for number in range(len(index)))


def test_each_group_has_its_own_segments_in_order_of_content_and_time(ledger):
    indexes = SegmentIndex.of_each(ledger, [{"a", "c"}, {"b", "c", "x"}, set()])
    assert list(map(rows_of, indexes)) == ["a0 a1 c0 c1", "b0 b1 c0 c1", ""]
    assert [len(index.parts) for index in indexes] == [2, 3, 0]
    ledger.outcomes.clear()
    assert len(SegmentIndex.of(ledger, {"a"})) == 0


def test_training_and_validation_are_indexed_from_one_reading_of_each_footer(ledger, monkeypatch):
    read, paths = parts.read_footer, []
    monkeypatch.setattr(parts, "read_footer", lambda path: paths.append(path) or read(path))
    stored = StoredSegments.of(ledger, 0.1, frozenset("c"))
    assert (rows_of(stored.train), rows_of(stored.validation)) == ("a0 a1", "b0 b1")
    assert sorted(path[-1] for path in paths) == list(PARTS)


def test_no_footer_is_left_for_the_garbage_collector(ledger):
    gc.collect()
    gc.disable()
    try:
        SegmentIndex.of(ledger, {"a"})
        assert not [found for found in gc.get_objects() if type(found) is parquet.FileMetaData]
    finally:
        gc.enable()
