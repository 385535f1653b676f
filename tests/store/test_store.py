"""The store's bookkeeping, with the pipeline's steps run in this process."""

import csv
import json
import shutil

import pytest
import soundfile
from pyarrow import parquet

from beatssl import open_store
from beatssl.cli import main
from beatssl.common import storage
from beatssl.errors import ConfigError, DataError
from beatssl.job import make_job
from beatssl.pipeline.chunks import chain
from beatssl.pipeline.digest import digest_file
from beatssl.pipeline.steps import Decode, Extract
from beatssl.store import Store, WriteParts
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow import run_job
from beatssl.workflow.context import Context
from tests.support import TINY, clicks, tiny_job, write_bad_files


def stored(tmp_path, *settings):
    job = tiny_job(*settings, store=tmp_path / "store", out="run")
    return Context(job, None).stored(job.view)


class Killed(BaseException):
    pass


@pytest.fixture
def music(tmp_path):
    folder = tmp_path / "music"
    folder.mkdir()
    for seed in range(4):
        soundfile.write(folder / f"{seed}.wav", clicks(15, seed=seed), 16000)
    return folder


@pytest.fixture
def prepare(music, tmp_path, monkeypatch):
    """Prepares `music`, and returns the names of the files that it had to process."""

    def run(*settings, audio=music, die_after=None):
        processed = []

        def process(context, file_tasks, views):
            steps = [Decode(views), Extract(views), WriteParts(context.job.store)]
            for chunk in chain(steps, file_tasks):
                if len(processed) == die_after:
                    raise Killed
                processed.append(chunk.task.file.name)
                yield chunk

        monkeypatch.setattr("beatssl.workflow.stages.prepare._process", process)
        values = {"stages": "prepare", "audio": str(audio), "store": str(tmp_path / "store")}
        run_job(make_job(values, [*TINY, *settings]))
        return processed

    return run


def rows(tmp_path):
    tables = (parquet.read_table(part).to_pylist() for part in tmp_path.rglob("*.parquet"))
    return sorted((row["path"].split("/")[-1], row["start"]) for table in tables for row in table)


def both_segments(*names):
    return [(f"{name}.wav", start) for name in names for start in (0, 7)]


def counts(tmp_path):
    summary = json.loads((tmp_path / "store/summary.json").read_text())
    return summary["accepted"], summary["rejected"], summary["duplicates"]


def test_every_file_is_in_exactly_one_count(prepare, music, tmp_path):
    reasons = write_bad_files(music)
    shutil.copy(music / "0.wav", music / "copy.wav")
    prepare()
    assert counts(tmp_path) == (4, 5, 1)
    assert rows(tmp_path) == both_segments(0, 1, 2, 3)
    with open(tmp_path / "store/rejected.csv") as file:
        listed = {row["path"]: row["reason"].split(" (")[0] for row in csv.DictReader(file)}
    assert listed == {str(music / name): reason for name, reason in reasons.items()}


def test_only_added_and_changed_files_are_new_work(prepare, music, tmp_path):
    prepare()
    assert prepare() == []
    soundfile.write(music / "1.wav", clicks(8), 16000)
    soundfile.write(music / "4.wav", clicks(15, seed=4), 16000)
    (music / "2.wav").unlink()
    assert prepare() == ["1.wav", "4.wav"]
    assert Store(str(tmp_path / "store")).prune() == 1
    assert rows(tmp_path) == sorted([*both_segments(0, 3, 4), ("1.wav", 0)])


def test_a_copy_takes_over_when_its_original_goes(prepare, music, tmp_path):
    shutil.copy(music / "0.wav", music / "copy.wav")
    prepare()
    (music / "0.wav").unlink()
    assert prepare() == ["copy.wav"] and len(segments(tmp_path)) == 8
    Store(str(tmp_path / "store")).prune()
    assert rows(tmp_path) == both_segments(1, 2, 3, "copy")


@pytest.mark.parametrize("how", ["unmounted", "link", "split"])
def test_rows_that_stop_counting_come_back_at_no_cost(how, prepare, music, tmp_path):
    if how == "link":
        (music / "0.wav").symlink_to((music / "0.wav").rename(tmp_path / "0.wav"))
    prepare()
    whole, file = segments(tmp_path), (music / "0.wav").resolve()
    if how == "split":
        (music / "my.split").write_text("0 val\n1 train\n2 train\n3 train")
        assert prepare(f"audio=[{{path: {music}, split: train}}]") == []
    else:
        file.rename(tmp_path / "away")
        assert prepare() == []
        (tmp_path / "away").rename(file)
    assert len(segments(tmp_path)) == 6 and counts(tmp_path) == (3, 0, 0)
    assert prepare() == [] and segments(tmp_path) == whole


def test_prune_deletes_them(prepare, music, tmp_path, capsys):
    prepare()
    (music / "0.wav").unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["prepare", str(music), *TINY[1:2], "--out", str(tmp_path / "store"), "--prune"])
    assert "rows of 1 files" in capsys.readouterr().out
    assert rows(tmp_path) == both_segments(1, 2, 3) and len(segments(tmp_path)) == 6


@pytest.mark.parametrize("marked_first", [True, False])
def test_test_audio_and_its_copies_are_never_used(marked_first, prepare, music, tmp_path):
    shutil.copy(music / "1.wav", music / "0 copy.wav")
    (music / "my.split").write_text("2 val")
    if not marked_first:
        prepare()
    (music / "my.split").write_text("1 test\n2 val")
    if marked_first:
        assert "1.wav" not in prepare()
    found = stored(tmp_path, "pretrain.validation_share=0")
    assert found.heard == {digest_file(str(music / f"{n}.wav"))[0] for n in (0, 3)}
    assert (len(found.train), len(found.validation), len(segments(tmp_path))) == (4, 2, 6)


def test_the_folds_of_a_cross_validation_are_not_pretrained_on(labelled, unlabelled):
    job = tiny_job("sweep.protocol=cross-validation", audio=unlabelled, labelled=labelled, out="x")
    assert len(Context(job, None).held_out) == 11


def test_preparing_another_folder_adds_to_the_store(prepare, tmp_path):
    prepare()
    soundfile.write(tmp_path / "more.wav", clicks(15, seed=9), 16000)
    prepare(audio=tmp_path / "more.wav")
    assert counts(tmp_path) == (5, 0, 0)


def test_an_interrupted_prepare_goes_on_and_holds_no_row_twice(prepare, tmp_path):
    with pytest.raises(Killed):
        prepare(die_after=2)
    with pytest.raises(DataError, match="did not finish"):
        stored(tmp_path)
    assert prepare() == ["2.wav", "3.wav"]
    assert rows(tmp_path) == both_segments(0, 1, 2, 3)


def test_a_lost_part_is_made_again(prepare, tmp_path):
    prepare()
    next(tmp_path.rglob("*.parquet")).unlink()
    assert len(prepare()) == 4


def segments(tmp_path):
    return [segment["features"].tobytes() for segment in open_store(tmp_path / "store")]


def test_a_prepared_store_opens_and_is_prepared_again_without_its_footers(
    prepare, tmp_path, monkeypatch
):
    prepare()
    monkeypatch.setattr("beatssl.store.parts.read_footer", None)
    assert prepare() == [] and len(set(segments(tmp_path))) == 8


@pytest.mark.parametrize("harm", ["deleted", "cut", "flipped", "outdated"])
def test_the_footers_stand_in_for_an_index_that_is_not_right(harm, prepare, music, tmp_path):
    prepare()
    (index,) = tmp_path.rglob("index.safetensors")
    outdated = index.read_bytes()
    (music / "0.wav").unlink()
    prepare()
    expected, whole = segments(tmp_path), index.read_bytes()
    flipped = bytearray(whole)
    flipped[8 + int.from_bytes(whole[:8], "little") + 16] ^= 1  # the first row's offset
    index.unlink()
    if content := {"cut": whole[:-9], "flipped": flipped, "outdated": outdated}.get(harm):
        index.write_bytes(content)
    assert segments(tmp_path) == expected and len(expected) == 6
    assert prepare() == [] and index.read_bytes() == whole


def test_a_part_that_was_cut_after_indexing_is_named_on_opening(prepare, tmp_path):
    prepare()
    (part,) = tmp_path.rglob("*.parquet")
    part.write_bytes(part.read_bytes()[:-100])
    with pytest.raises(DataError, match=f"{part.name}: damaged"):
        open_store(tmp_path / "store")


def test_a_run_that_has_begun_to_pretrain_adds_nothing_but_repairs(prepare, music, tmp_path):
    run = f"out={tmp_path / 'run'}"
    assert len(prepare(run)) == 4
    storage.write_bytes(Checkpoints(f"{tmp_path}/run/checkpoints/pretrain").path("latest"), b"")
    soundfile.write(music / "new.wav", clicks(15, seed=9), 16000)
    assert prepare(run) == [] and rows(tmp_path) == both_segments(0, 1, 2, 3)
    next(tmp_path.rglob("*.parquet")).unlink()
    assert len(prepare(run)) == 5


def test_other_settings_never_reuse_features(prepare, tmp_path):
    prepare()
    other = ["features.bands=40", "pretrain.validation_share=0"]
    with pytest.raises(ConfigError, match="features.bands was 128, now 40"):
        stored(tmp_path, *other)
    assert len(prepare(*other)) == 4
    index = stored(tmp_path, *other).train
    assert len(index) == 8 and index[7]["features"].shape == (350, 40)


def test_one_pass_serves_plp_and_the_stem_methods(prepare, unlabelled, tmp_path):
    assert len(prepare("also_prepare=[sync-pred-small, stem-match-small]", audio=unlabelled)) == 16
    assert stored(tmp_path).train[0]["features"].shape == (350, 128)
    job = make_job({"recipe": "sync-pred-small", "store": str(tmp_path / "store"), "out": "run"})
    assert Context(job, None).stored(job.view).train[0]["features"].shape == (625, 2, 96)
    views = json.loads((tmp_path / "store/summary.json").read_text())["views"]
    assert len(views) == 2 and views[job.view.key]["reasons"]["drums too quiet"] > 0


def test_a_folder_of_other_files_is_not_made_a_store(prepare, tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "store/summary.json").write_text("mine")
    with pytest.raises(ConfigError, match="neither empty nor a store"):
        prepare()
