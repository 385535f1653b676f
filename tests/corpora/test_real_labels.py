"""Label files of the kinds that published sets and common tools produce."""

import json

import pytest

from beatssl.corpora import read_annotation
from beatssl.corpora.annotations import read_tempo
from beatssl.errors import DataError

TIMES = [0.12, 0.61, 1.13, 1.6, 2.11, 2.62]


@pytest.fixture
def read(tree):
    return lambda text: read_annotation(tree({"a.txt": text}) / "a.txt")


def labelled(labels, pattern="{t}\t{label}\n"):
    return "".join(pattern.format(t=(n + 1) / 2, label=label) for n, label in enumerate(labels))


@pytest.mark.parametrize("start", [0, 1, 17])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        *((header, "{n},{t}") for header in ("", ",beats", ",0", "index,x", "Nr,Zeit", "time,x")),
        ('"","x"', '"{n}",{t}'),
        ("", "{n}\t{t}"),
        ("", "{n}.0 {t}"),
        (",Unnamed: 0,beats", "{n},{n},{t}"),
        (",beats,piano,bass", "{n},{t},,{t}1"),
    ],
)
def test_a_column_that_counts_rows_is_not_the_time(read, header, row, start):
    rows = [row.format(n=n, t=t) for n, t in enumerate(TIMES, start)]
    annotation = read("\n".join([header, *rows]))
    assert annotation.times.tolist() == TIMES and annotation.positions is None


def test_the_index_of_a_filtered_data_frame(read):
    annotation = read(",beats,metre\n2,0.4,3.0\n3,0.9,1.0\n7,1.4,2.0\n")
    assert annotation.times.tolist() == [0.4, 0.9, 1.4]
    assert annotation.positions.tolist() == [3, 1, 2]


@pytest.mark.parametrize(
    "row",
    ["{t}\t{p}", "{t}.0\t{bar}.{p}", "{t}\t{bar}.{p}", "{t}.0\t{t}.25\t{p}", "{t}.0\t{t}.0\t{p}"],
)
def test_a_beat_on_every_second_is_not_a_row_number(read, row):
    annotation = read("\n".join(row.format(t=t, p=t % 4 + 1, bar=t // 4 + 1) for t in range(6)))
    assert annotation.times.tolist() == [0, 1, 2, 3, 4, 5]
    assert annotation.downbeats.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("roughly 0.3\n0.8\n1.3\n", "line 1: 'roughly 0.3' is not a time"),
        ("My song\nt=0.3\n0.8\n1.3\n", "line 2: 't=0.3' is not a time"),
        ("O.3\n0.8\n1.3\n", "line 1: 'O.3' is not a time"),
        ("0..3\n0.8\n1.3\n", "line 1: '0..3' is not a time"),
        ("oops\t1\n0.8\t2\n1.3\t3\n", "line 1: 'oops 1' is not a time"),
        ("0,0.3\n1,oops\n2,1.3\n3,1.8\n", "line 2: 'oops' is not a time"),
        (",beats\n0,300\n1,800\n2,1300\n", "line 3: .* milliseconds"),
        (",beats\n0,\n1,0.8\n2,1.3\n", "line 2: '' is not a time"),
        (",beats\n0,\n1,\n2,\n", "line 2: '' is not a time"),
        ('// saved\n{"annotations": [{"data": [{"time": 0.5}]}]}', "line 1: not valid JSON"),
        ("-2.0\n0.5\n", "line 1: .* negative"),
        (labelled(["db", "b", "bd", "b"]), "line 3: 'bd' is neither"),
        (labelled([2, 7, 4, 9, 3, 8]), "line 1: the labels do not count"),
    ],
)
def test_damage_is_refused(read, text, message):
    with pytest.raises(DataError, match=f"a.txt: {message}"):
        read(text)


@pytest.mark.parametrize("title", ["Take 2", "Made with version 4.5", "Saved 01.02.2024", "-----"])
def test_a_title_may_hold_a_number(read, title):
    assert read(f"{title}\n0.8\n1.3\n").times.tolist() == [0.8, 1.3]


@pytest.mark.parametrize("bar", [[1, 3], [1, 3, 5], [1, 4], [1, 4, 7, 10]])
@pytest.mark.parametrize("count", [4, 5, 6, 13])
def test_half_time(read, bar, count):
    positions = (bar * 7)[:count]
    annotation = read(labelled(positions))
    assert annotation.positions.tolist() == positions
    assert annotation.downbeats.tolist() == [(n + 1) / 2 for n in range(0, count, len(bar))]


def test_a_beat_just_before_the_audio_is_left_out(read):
    annotation = read("-0.2\t4\n0.0\t1\n0.3\t2\n")
    assert (annotation.times.tolist(), annotation.positions.tolist()) == ([0, 0.3], [1, 2])


@pytest.mark.parametrize(
    ("values", "positions"),
    [
        ([None, 1, 2, 3, 4], [4, 1, 2, 3, 4]),
        ([None, 1.0, 2.0, 3.0, 1.0, None], [3, 1, 2, 3, 1, 2]),
        ([1, None, None, 1, None, None], [1, 2, 3, 1, 2, 3]),
    ],
)
def test_null_positions_in_jams(read, values, positions):
    data = [{"time": time, "value": value} for time, value in zip(TIMES, values, strict=False)]
    text = json.dumps({"annotations": [{"namespace": "beat", "data": data}]})
    assert read(text).positions.tolist() == positions


@pytest.mark.parametrize(
    ("labels", "pattern"),
    [
        (["b,,-2", "db,3/4", "b", "bR", "db,,1", "b"], "{t}\t{t}\t{label}\n"),
        (["Beat", "Downbeat", "Beat", "Beat", "Downbeat", "Beat"], "{t},{label}\n"),
        (["", "db", "", "", "db", ""], "{t} {label}\n"),
    ],
)
def test_downbeats_named_in_words(read, labels, pattern):
    assert read(labelled(labels, pattern)).positions.tolist() == [3, 1, 2, 3, 1, 2]


@pytest.mark.parametrize("text", ["96.00\tnan\t1.00\n", "NaN,96,0", "96 nan nan", "96 nan"])
def test_one_tempo_where_two_are_expected(tree, text):
    assert read_tempo(tree({"a.bpm": text}) / "a.bpm") == 96
