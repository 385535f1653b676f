import json

import pytest

from beatssl.corpora import load_labelled
from beatssl.errors import DataError

BEATS = "0.5\t1\n1.0\t2\n1.5\t3\n9.0\t4\n"


def jams(*tempi, beats=()):
    data = [{"time": 0, "duration": 9, "value": v, "confidence": c} for v, c in tempi]
    annotations = [{"namespace": "tempo", "data": data}]
    if beats:
        annotations.append({"namespace": "beat", "data": [{"time": time} for time in beats]})
    return json.dumps({"annotations": annotations})


def tempi(root):
    return {track.name: track.tempo for track in load_labelled(root).tracks}


def test_tempo_with_and_without_beats(tree):
    root = tree(
        *(f"{stem}.wav" for stem in "abcdef"),
        {"a.beats": BEATS, "b.beats": BEATS, "b.bpm": "60", "c.bpm": "90", "d.bpm": "0.0"},
        {"e.jams": jams((70, 0.2), (140, 0.8)), "f.jams": jams((80, 1), beats=(1, 2))},
        {"lost.bpm": "100"},
    )
    found = load_labelled(root)
    assert [(t.name, t.tempo, t.bpm, t.has_beats) for t in found.tracks] == [
        ("a", None, 120, True),
        ("b", 60, 60, True),
        ("c", 90, 90, False),
        ("e", 140, 140, False),
        ("f", 80, 80, True),
    ]
    assert found.unlabelled == [str(root / "d.wav")]
    assert found.without_audio == [str(root / "lost.bpm")]
    _, both, tempo_only, *_ = found.tracks
    assert tempo_only.annotation_path == str(root / "c.bpm")
    assert not len(tempo_only.annotation.times)
    tempo_only.check_duration(0.1)
    both.check_duration(8.5)
    with pytest.raises(DataError, match="b.beats: line 4: .* past the end"):
        both.check_duration(5)


@pytest.mark.parametrize(
    "text",
    [
        "120.5",
        "\ufefftempo\r\n120,5\r\n",
        "120.5 BPM",
        "60\t120.5\t0.3",
        "120,5;241;0,5",
        "60,120.5,0.3,0.7",
        "120.5 0 1",
    ],
)
def test_bpm_file(tree, text):
    assert tempi(tree("a.wav", {"a.bpm": text})) == {"a": 120.5}


@pytest.mark.parametrize("text", ["-120", "0.5", "12000", "nan", "fast", "60 120", "60 120 30"])
def test_bad_bpm_file(tree, text):
    with pytest.raises(DataError, match="a.bpm: line 2: "):
        tempi(tree("a.wav", {"a.bpm": f"\n{text}\n"}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.csv", 'Title,File,BPM\n"One,\ntwo",my é.wav,120.5\nB,x/b,90\n,c,0\n,gone,99\n'),
        ("list.csv", "My songs\r\n\r\nTempo (BPM);Name\r\n120,5;my é\r\n90;b\r\n;c\r\n99;gone"),
        ("list.txt", "name bpm\nmy é 120,5\nb   90\ngone 99"),
        ("tempo.tsv", "my é\t120,5\nb\t45\t90\t0.1\ngone\t99"),
        ("bpm.txt", "my é 120,5\nb 90\ngone 99"),
    ],
)
def test_table(tree, name, text, encoding):
    root = tree("my é.wav", "x/b.mp3", "x/b.flac", "c.wav", {"seconds.csv": "c,30\n"})
    (root / name).write_bytes(text.encode(encoding))
    found = load_labelled(root)
    assert [(t.audio_name, t.tempo) for t in found.tracks] == [
        ("my é.wav", 120.5),
        ("x/b.flac", 90),
    ]
    assert found.tracks[0].annotation_path == str(root / name)
    assert found.unlabelled == [str(root / "c.wav"), str(root / "x/b.mp3")]
    assert [row.endswith("(gone)") for row in found.without_audio] == [True]


@pytest.mark.parametrize("row", ["b,120,5", "b,1200", "b,fast", "b", "a,91"])
@pytest.mark.parametrize("header", ["name,bpm", ""])
def test_bad_table(tree, header, row):
    with pytest.raises(DataError, match="tempo.csv: line 3: "):
        tempi(tree("a.wav", "b.wav", {"tempo.csv": f"{header}\na,90\n{row}\n"}))


@pytest.mark.parametrize("value", ["about 120", "#DIV/0!"])
def test_damaged_first_row_is_not_taken_for_a_header(tree, value):
    with pytest.raises(DataError, match="tempo.csv: line 1: "):
        tempi(tree("a.wav", "b.wav", {"tempo.csv": f"a;{value}\nb;90\n"}))
