import json

import pytest

from beatssl.corpora import read_annotation
from beatssl.corpora.annotations import read_hints
from beatssl.errors import DataError

TIMES = [0.5, 1.0, 1.625, 2.25, 2.875, 3.5]
POSITIONS = [3, 1, 2, 3, 1, 2]
BARS = [1, 2, 2, 2, 3, 3]


def lines(pattern, head="", comma=False):
    rows = zip(TIMES, POSITIONS, BARS, strict=True)
    text = "".join(
        pattern.format(t=t, p=p, bar=bar, i=i, first=p == 1, one="1" * (p == 1), end=t + 0.25)
        + "\n"
        for i, (t, p, bar) in enumerate(rows)
    )
    return head + (text.replace(".", ",") if comma else text)


def jams(namespace, data):
    other = {"namespace": "tempo", "data": [{"time": 0, "value": 120}]}
    return json.dumps({"annotations": [other, {"namespace": namespace, "data": data}]})


BEATS = list(zip(TIMES, POSITIONS, strict=True))
WITH_POSITIONS = {
    "tabs": lines("{t}\t{p}"),
    "spaces": lines("  {t}   {p} "),
    "commas": lines("{t}, {p}"),
    "semicolons": lines("{t};{p};;", "sep=;\n"),
    "quoted": lines('"{t}","{p}"'),
    "numpy": lines("{t:.18e} {p:.18e}"),
    "numpy, bar and beat": lines("{t:.18e} {bar}.{p}00000000000000178e+00"),
    "decimal comma, tab": lines("{t}\t{p}", comma=True),
    "decimal comma, space": lines("{t} {p}", comma=True),
    "decimal comma, semicolon": lines("{t};{p}", "Zeit;Zählzeit\n", comma=True),
    "decimal comma, quoted": lines('"{t}",{p}', comma=True),
    "decimal comma, comma and space": lines("{t}, {p}", comma=True),
    "title and header": lines("{t},{p}", "Song 2, by Blur\n2024-01-02\n\ntime,beat\n"),
    "units under the header": lines("{t},{p}", "time,position\n(s),(n)\n"),
    "title of two words": lines("{t} {p}", "Beat times\n"),
    "comments": lines("{t} {p}  # ok\n", "# by ear\n// twice\n"),
    "data frame": lines("{i},{t},{p}", ",time,position\n"),
    "time last": lines("{bar},{p},{t}", "Bar,Beat,Time (s)\n"),
    "label first": lines("{bar}.{p},{t}", "label,time\n"),
    "label first, no header": lines("{bar}.{p},{t}"),
    "numpy's header": lines("{bar}.{p},{t}", "# label,time\n"),
    "name first": lines("beat {i},{p},{t}", "name,position,time\n"),
    "end first": lines("{end},{t},{p}", "end time,start time,label\n"),
    "truth values": lines("{t},{first}", "time,is_first_in_measure\n"),
    "ones and zeros": lines("{t},{first:d}", "time,downbeat\n"),
    "only bars": lines("{t},{bar}", "time,bar\n"),
    "only downbeats": lines("{t},{one}"),
    "reaper": lines("M{i},{p},0:{t:06.3f},,", "#,Name,Start,End,Length\n"),
    "allin1": json.dumps({"beats": TIMES, "downbeats": [1.0, 2.875], "beat_positions": POSITIONS}),
    "json downbeats": json.dumps({"beats": TIMES, "downbeats": [1.0, 2.875]}),
    "bar after": lines("{t}\t{p}\t{bar}"),
    "bar before": lines("{t}\t{bar}\t{p}"),
    "clock": lines("0:{t:06.3f}\t{p}"),
    "audacity": lines("{t:.6f}\t{t:.6f}\t{p}"),
    "audacity regions": lines("{t:.6f}\t{end:.6f}\t{p}\n\\\t100.0\t200.0"),
    "sonic visualiser": lines('{t:.9f},"{bar}.{p}"'),
    "svl": '<?xml version="1.0" encoding="UTF-8"?><sv><data><model type="sparse" '
    'sampleRate="8000"/><dataset>'
    + "".join(f'<point frame="{t * 8000:.0f}" label="{p}"/>' for t, p in BEATS)
    + "</dataset></data></sv>",
    "jams": jams("beat", [{"time": t, "value": p} for t, p in BEATS]),
    "jams dense": jams("beat", {"time": TIMES, "value": POSITIONS}),
    "jams positions": jams(
        "beat_position", [{"time": t, "value": {"position": p}} for t, p in BEATS]
    ),
}
WITHOUT_POSITIONS = {
    "plain": lines("{t}"),
    "decimal comma": lines("{t}", comma=True),
    "audacity": lines("{t:.6f}\t{t:.6f}\t"),
    "sonic visualiser": lines("{t},New Point"),
    "one line": " ".join(map(str, TIMES)),
    "one line, commas": ",".join(map(str, TIMES)),
    "a printed list": "[0.5   1.    1.625 2.25\n 2.875 3.5  ]",
    "reaper": lines("M{i},,0:{t:06.3f},,", "#,Name,Start,End,Length\n"),
    "audition": lines(
        "Marker 0{i}\t0:{t:06.3f}\t0:00.000\tdecimal\tCue\t",
        "Name\tStart\tDuration\tTime Format\tType\tDescription\n",
    ),
    "other truth values": lines("{t},{first}", "time,checked\n"),
    "confidence": lines("{t},1", "time,confidence\n"),
    "jams": jams("beat", [{"time": t, "value": None} for t in TIMES]),
}


@pytest.fixture
def read(tmp_path):
    def read(text, duration=None, encoding="utf-8"):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        return read_annotation(str(tmp_path / "a.txt"), duration)

    return read


@pytest.mark.parametrize("form", WITH_POSITIONS)
def test_times_and_positions(read, form):
    annotation = read(WITH_POSITIONS[form])
    assert annotation.times.tolist() == TIMES
    assert annotation.positions.tolist() == POSITIONS
    assert annotation.downbeats.tolist() == [1.0, 2.875]
    assert read(WITH_POSITIONS[form].replace("\n", "\r\n"), encoding="utf-16") == annotation


@pytest.mark.parametrize("form", WITHOUT_POSITIONS)
def test_times_alone(read, form):
    annotation = read(WITHOUT_POSITIONS[form])
    assert annotation.times.tolist() == TIMES
    assert annotation.positions is None and annotation.downbeats is None


def test_title_in_a_legacy_code_page(read):
    assert read(lines("{t}", "Café\n"), encoding="cp1252").times.tolist() == TIMES


def test_running_count_is_not_a_position(read):
    assert read("".join(f"{n / 2},{n}\n" for n in range(1, 40))).positions is None


def test_header_settles_whole_seconds(read):
    assert read("time,beat\n1,1\n2,2\n3,1\n").times.tolist() == [1, 2, 3]


@pytest.mark.parametrize("text", ["", "\n \n", "# nothing\n", "time,position\n"])
def test_no_beats(read, text):
    assert read(text, 10).times.shape == (0,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("500\n1000\n1500\n", "line 2: .* milliseconds"),
        ("22050.5 1\n44100.5 2\n", "line 2: .* samples"),
        ("0.5\n\n1.5\n1.0\n", "line 4: the time 1 comes after 1.5"),
        ("0.5\n0.5\n", "line 2: .* repeated"),
        ("-0.5\n0.5\n", "line 1: .* negative"),
        ("0.5\n1.0\nend\n", "line 3: 'end' is not a time"),
        ("0.5x\n1.0\n", "line 1: '0.5x' is not a time"),
        ("nan\n1.0\n", "line 1: 'nan' is not a time"),
        ("#DIV/0!,1\n1.0,2\n", "line 1: '#DIV/0!' is not a time"),
        ("time,beat\nabout 0.5,1\n1.0,2\n", "line 2: 'about 0.5' is not a time"),
        ("01 Intro\n1.5\n2.0\n", "line 1: could be a title"),
        ("1,1\n2,2\n3,3\n4,1\n", "line 1: .* use a decimal point"),
        ("0,643,4\n1,893,1\n2,955,2\n", "line 1: .* use a decimal point"),
        ("0.5 1\n1.0\n1.5 3\n", "line 2: no position"),
        ("0.5 0\n1.0 1\n1.5 2\n", "line 1: 0 is not a position"),
        ("label,time\n1.3,\n1.4,\n", "line 2: the column of times is empty"),
        ("time,downbeat\n,False\n1.0,True\n", "line 2: '' is not a time"),
        ("0.5 1.1 1.7", "line 1: could be 3 beats"),
        ("0.5,True\n1.0,False\n", "line 1: if True marks a downbeat"),
        ("time,onset\n0.5,0.6\n1.0,1.1\n", "line 2: the header has 2 columns of times"),
        ("#,Name,Start\nM1,,1.1.00\nM2,,1.2.00\n", "line 2: '1.1.00' is not a time"),
        pytest.param('{"beats":' + "[" * 10**5, "not valid JSON", id="nested"),
        ("Some lyrics\nand more\n", "line 1: expected beat times"),
        ('{"annotations": [', "line 1: not valid JSON"),
        ('{"annotations": []}', "has no annotation"),
        ('{"annotations": 3}', "not a JAMS file"),
        (jams("beat", [{"time": None}]), "beat 1: null is not a time"),
    ],
)
def test_ambiguous_or_damaged(read, text, message):
    with pytest.raises(DataError, match=f"a.txt: {message}"):
        read(text)


def test_end_of_the_audio(read):
    assert len(read(lines("{t}"), 3.4).times) == 6
    with pytest.raises(DataError, match="line 5: .* past the end"):
        read(lines("{t}"), 1.5)


@pytest.mark.parametrize("label", ["1", "{bar}", "{bar}.1"])
def test_only_the_downbeats_of_long_bars_are_numbered(read, label):
    labels = [label.format(bar=n // 7 + 1) * (n % 7 == 0) for n in range(30)]
    text = "".join(f"{n / 4:.6f}\t{n / 4:.6f}\t{label}\n" for n, label in enumerate(labels))
    assert read(text).positions.tolist() == [n % 7 + 1 for n in range(30)]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.beats").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(DataError, match="a.beats: has 1,000 MB, and the limit for it is 64 MB"):
        read_annotation(tmp_path / "a.beats")


@pytest.mark.parametrize(
    ("text", "times", "positions"),
    [
        ("12.5\t1\n", [12.5], [1]),
        ("12.500000\t12.500000\t1\n", [12.5], [1]),
        ('12.5,"7.1"\n', [12.5], [1]),
        ("10.5 1\n70.5 1\n", [10.5, 70.5], [1, 1]),
        ("1.5\n2.0 1\n40.5\n", [1.5, 2, 40.5], [0, 1, 0]),
        ("1.5 b\n2.0 db\n40.5 b\n", [1.5, 2, 40.5], [0, 1, 0]),
        ("1.5\n2.0\n", [1.5, 2], None),
    ],
)
def test_hints_may_be_few_and_far_apart(tmp_path, text, times, positions):
    (path := tmp_path / "a.txt").write_text(text)
    hints, sources = read_hints(path)
    assert hints.times.tolist() == times and sources[-1] == f"{path}: line {len(times)}"
    assert positions == (None if hints.positions is None else hints.positions.tolist())
