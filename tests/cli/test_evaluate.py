import json
import shutil

import numpy as np
import pytest
import soundfile

from beatssl.cli import main
from beatssl.evaluation.sets import SetChoice, load_sets
from beatssl.models.description import find_model
from tests.support import clicks

BEATS = np.arange(0.1, 3.9, 0.5)


@pytest.fixture
def evaluate(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["evaluate", *map(str, arguments)])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Three clips of 4 s, with no split."""
    (folder := tmp_path_factory.mktemp("sets") / "short").mkdir()
    for seed in range(3):
        soundfile.write(folder / f"{seed}.wav", clicks(4, 0.5, seed=seed), 16000)
        np.savetxt(folder / f"{seed}.beats", BEATS, "%.3f")
    return folder


def test_each_set_takes_its_own_splits(labelled, short):
    def parts(*texts, **options):
        return [(s.split, len(s.tracks)) for s in load_sets([*map(str, texts)], **options)]

    assert parts(labelled, short) == [("test", 3), ("all", 3)]
    assert parts(labelled, short, for_choosing=True) == [("val", 2), ("all", 3)]
    assert parts(labelled, short, split="train,val") == [("train+val", 8), ("all", 3)]
    assert parts(f"{labelled}:train+val", f"{labelled}:test") == [("train+val", 8), ("test", 3)]


@pytest.mark.parametrize("text", ["s3://bucket/val", "notes: live", "C:\\data", "val"])
def test_other_colons_belong_to_the_folder(text):
    assert SetChoice.parse(text) == SetChoice(text)
    assert SetChoice.parse(f"{text}:val,untrimmed") == (text, ("val",), False)


def test_short_clips_are_scored_untrimmed_only_when_asked(evaluate, short):
    result = json.loads(evaluate(short, "--estimates", short, "--json")[1])
    assert "f1" not in result["mean"] and result["apart"]["too_short"]["tracks"] == ["0", "1", "2"]
    _, out, errors = evaluate(f"{short}:untrimmed", "--estimates", short)
    assert "f1         1.000" in out and "untrimmed" in out and not errors


def test_differences_are_paired_for_each_set_and_pooled(evaluate, labelled, short):
    sets, old = (f"{labelled}:val", f"{short}:untrimmed"), "bundled-1"
    result = json.loads(evaluate(*sets, "--against", old, "--json")[1])
    alone = json.loads(evaluate(sets[0], "--model", old, "--json")[1])
    assert result["sets"][0]["scores"]["f1"]["against"] == pytest.approx(alone["mean"]["f1"])
    ours, theirs = ([t["f1"] for t in result[side][0]["tracks"]] for side in ("models", "against"))
    pooled = result["pooled"]["scores"]
    assert pooled["f1"]["difference"] == pytest.approx(np.mean(ours) - np.mean(theirs))
    assert (pooled["f1"]["tracks"], pooled["downbeat_f1"]["tracks"]) == (5, 2)
    assert result["against"][0]["model"] == old and not result["sets"][1]["trimmed"]


def test_the_verdict_is_in_words(evaluate, short, tmp_path):
    for seed in range(3):
        np.savetxt(tmp_path / f"{seed}.beats", BEATS + 0.25, "%.3f")
    shutil.copytree(find_model("bundled"), copy := tmp_path / "copy")
    clips, seeds = f"{short}:untrimmed", ("--against", "bundled", "--against", copy)
    out = evaluate(clips, "--estimates", tmp_path, *seeds)[1]
    assert "is worse beyond chance in beat F1" in out and "tracks and of seeds" in out
    assert "is within chance in beat F1 (+0.000" in evaluate(clips, "--against", copy)[1]


def test_mistakes_get_one_line(evaluate, labelled, short):
    for arguments, message in (
        ([f"{labelled}:vall"], "unknown option 'vall'; did you mean"),
        ([f"{short}:val", labelled], "has no split 'val'"),
        ([f"{labelled}:val", f"{labelled}:all"], "is in both"),
        ([labelled, "--estimates", labelled, "--min-bpm", "60"], "options need a model"),
        ([labelled, "--against", "nowhere"], "nowhere: no such folder"),
        ([labelled, "--model", "bundled", "--model", "bundled"], "is given twice"),
    ):
        code, out, errors = evaluate(*arguments)
        assert (code, out, errors.count("\n")) == (2, "", 1) and message in errors


@pytest.mark.parametrize(
    "name", ["0.beats.txt", "0_vamp_qm-vamp-plugins_qm-barbeattracker_beats.csv", "0.json"]
)
def test_the_results_of_other_trackers_are_found_and_read(evaluate, labelled, tmp_path, name):
    times, positions = np.loadtxt(labelled / "song_0008.beats").T
    text = "".join(
        f"{time},{position:.0f}\n" for time, position in zip(times, positions, strict=True)
    )
    if name.endswith(".json"):  # as allin1 writes it
        text = json.dumps({"beats": [*times], "beat_positions": [*positions], "bpm": 99})
    (tmp_path / f"song_0008{name[1:]}").write_text(text)
    row = json.loads(evaluate(labelled, "--estimates", tmp_path, "--json")[1])["tracks"][0]
    assert row["f1"] == row["downbeat_f1"] == 1


def test_what_track_wrote_is_a_draft_until_it_is_accepted(evaluate, short, tmp_path, capsys):
    folder = shutil.copytree(short, tmp_path / "set", ignore=shutil.ignore_patterns("*.beats"))
    np.savetxt(folder / "0.txt", BEATS[:4] + 0.25, "%.3f")
    with pytest.raises(SystemExit, match="0"):
        main(["track", str(folder), "--out", str(folder)])
    with (folder / "1.beats").open("a") as file:
        file.write("# accepted\n")
    capsys.readouterr()
    result = json.loads(evaluate(f"{folder}:untrimmed", "--json")[1])
    assert [(row["f1"], row["apart"]) for row in result["tracks"]] == [
        (0, None),
        (1, None),
        (1, "draft"),
    ]
    assert (result["mean"]["f1"], result["error_kinds"]) == (0.5, {"off-beats": 1})
    out = evaluate(f"{folder}:untrimmed")[1]
    assert "drafts that nobody accepted: 1 (2)" in out and "% of the audio is labelled" in out


def test_each_model_has_a_row_and_intervals_stay_within_0_and_1(evaluate, labelled, tuned_run):
    models = ("--model", "bundled", "--model", tuned_run)
    result = json.loads(evaluate(f"{labelled}:all", *models, "--json")[1])
    scores, by_model = result["pooled"]["scores"], result["pooled"]["by_model"]
    assert all(0 <= s["low"] <= s["high"] <= 1 for own in (scores, *by_model) for s in own.values())
    means = [model["mean"]["f1"] for model in result["models"]]
    assert [own["f1"]["mean"] for own in by_model] == pytest.approx(means)
    assert scores["f1"]["tracks"] == 5  # the second model heard the other six
    assert f"  {tuned_run} " in evaluate(labelled, *models)[1]


def test_against_a_table_of_scores(evaluate, labelled, tmp_path):
    (table := tmp_path / "theirs.csv").write_text(
        "Theirs\ntrack;Beat F-measure;downbeat_f1\nset_song_0008;0,5;\nsong_0009.flac;70%;0,2\n"
    )
    arguments = (labelled, "--estimates", labelled, "--against", table)
    result = json.loads(evaluate(*arguments, "--json")[1])
    scores = result["pooled"]["scores"]
    assert (scores["f1"]["difference"], scores["f1"]["tracks"]) == (pytest.approx(0.4), 2)
    assert scores["downbeat_f1"]["tracks"] == 1 and result["against"][0]["missing"] == ["song_0010"]
    assert f"Against {table}" in evaluate(*arguments)[1]
    table.write_text("track,f1\nsong_0008,85.5\n")
    assert "line 2: '85.5' is not a score from 0 to 1" in evaluate(*arguments)[2]
