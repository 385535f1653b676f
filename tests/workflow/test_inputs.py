"""A run never answers with a result of other inputs than it is given."""

import json
import os
import shlex
import shutil

import pytest
import soundfile

from beatssl.cli import main
from beatssl.common import storage
from beatssl.errors import ConfigError
from beatssl.job import RunFolder, make_job
from beatssl.models.saved import load_model, save_model
from beatssl.workflow import run_job, runner
from beatssl.workflow.inputs import audio
from beatssl.workflow.stages.pretrain import training_segments
from tests.support import clicks, prepare_without_ray, tiny_job

QUICK = ["finetune={steps: 2, validate_every: 1}", "encoder={width: 8, layers: 2}"]


class Stopped(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("beatssl.report.page.write_report", lambda run: None)
    monkeypatch.setattr("beatssl.workflow.report_assets.listening_examples", lambda context: [])


@pytest.fixture
def labels(labelled, tmp_path):
    """Songs 0 to 2 train, 6 validates, and 8 and 9 test."""
    folder = tmp_path / "set"
    left_out = shutil.ignore_patterns("song_000[3457].*", "song_0010.*", "*.split")
    shutil.copytree(labelled, folder, ignore=left_out)
    mark(folder, song_0006="val", song_0008="test", song_0009="test")
    return folder


@pytest.fixture
def music(tmp_path):
    (folder := tmp_path / "music").mkdir()
    for number in range(3):
        add_song(folder, number)
    return folder


def add_song(folder, number, seed=None):
    soundfile.write(folder / f"{number}.wav", clicks(15, seed=seed or number), 16000)


def mark(folder, **splits):
    with open(folder / "single.split", "a") as file:
        file.writelines(f"{name}\t{split}\n" for name, split in splits.items())


def shift(beats):
    rows = (line.split() for line in beats.read_text().splitlines()[:-1])
    beats.write_text("".join(f"{float(time) + 0.2:.3f}\t{place}\n" for time, place in rows))


def finetune(labels, out, *settings, **places):
    return run_job(tiny_job(*QUICK, *settings, labelled=labels, out=out, **places))


def weights(run):
    return (run / "model/model.safetensors").read_bytes()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def as_if_released(run):
    shutil.rmtree(run / "inputs")


@pytest.fixture
def costly(monkeypatch, tuned_run):
    """Stand-ins for pretraining and sweeps. Lists the files that each pretraining was given."""
    given = []

    def pretrain(context):
        given.append(sorted(file.name for file in context.files))
        storage.write_bytes(context.run.path("checkpoints/pretrain/latest.safetensors"), b"")
        if os.environ.get("STOP"):
            raise Stopped
        model = load_model(tuned_run)
        model.heard = {audio.digest_file(file.path)[0] for file in context.files}
        model.labelled_tracks = 0
        save_model(model, context.run.pretrained)
        context.run.record("corpus", {"accepted": len(context.files)})
        return {}

    def sweep(context):
        given.append([[track.name for track in split.train] for split in context.splits])
        storage.write_json(context.run.path("trials/one.json"), {})
        if os.environ.get("STOP"):
            raise Stopped
        return {}

    monkeypatch.setitem(runner._STAGES, "pretrain", pretrain)
    monkeypatch.setitem(runner._STAGES, "sweep", sweep)
    monkeypatch.setattr("beatssl.report.text.summarise", lambda *_: "")
    prepare_without_ray(monkeypatch)
    return given


def follow(refusal):
    """Run the command that a refusal ends with."""
    arguments = shlex.split(str(refusal.value).rpartition(": beatssl ")[2])
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    assert stopped.value.code == 0


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "of an earlier release"])
def test_corrected_labels_are_trained_on_and_the_earlier_model_is_kept(recorded, labels, tmp_path):
    first, before = finetune(labels, run := tmp_path / "run"), weights(run)
    if not recorded:
        as_if_released(run)
    for number in range(3):
        shift(labels / f"song_000{number}.beats")
    again, fresh = finetune(labels, run), finetune(labels, tmp_path / "fresh")
    assert weights(run) == weights(tmp_path / "fresh") != before == weights(run / "earlier/1")
    assert again["evaluate"] == fresh["evaluate"]
    assert json.loads((run / "earlier/1/metrics.json").read_text()) == first


def test_only_the_stages_that_read_a_change_start_again(labels, tmp_path, capfd):
    first = finetune(labels, run := tmp_path / "run")
    shift(labels / "song_0008.beats")
    assert finetune(labels, run)["evaluate"] != first["evaluate"]
    errors = capfd.readouterr().err
    assert "The finetune stage is already done" in errors
    assert "The evaluate stage starts again: 1 test track changed (song_0008)." in errors
    for name in ("song_0002.flac", "song_0002.beats"):
        (labels / name).rename(labels / name.replace("song_0002", "other"))
    assert "other" in finetune(labels, run)["finetune"]["tracks"]
    assert sorted(os.listdir(run / "earlier")) == ["1", "2"]


def test_a_copy_of_the_set_is_no_change(labels, tmp_path):
    first = finetune(labels, run := tmp_path / "run", "finetune.shots=2")
    copy = shutil.copytree(labels, tmp_path / "a copy", copy_function=shutil.copy)
    (beats := copy / "song_0000.beats").write_text(beats.read_text().replace("\t", ","))
    shutil.rmtree(labels)
    assert finetune(copy, run, "finetune.shots=2") == first and not (run / "earlier").exists()


def test_a_stopped_run_starts_again_if_a_training_track_is_marked_test(labels, tmp_path):
    def stop(self, stage, record):
        if record["step"] == 2:
            raise Stopped

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stopped):
        patch.setattr("beatssl.common.monitor.Monitor.record", stop)
        finetune(labels, run := tmp_path / "run", "finetune.steps=3")
    assert RunFolder(run).has_learned("finetune")
    (labels / "single.split").write_text("song_0006 val\nsong_0000 test\n")
    finetune(labels, run, "finetune.steps=3")
    finetune(labels, tmp_path / "fresh", "finetune.steps=3")
    assert weights(run) == weights(tmp_path / "fresh")


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "of an earlier release"])
def test_another_starting_model_in_the_same_place_is_a_change(
    recorded, labels, tuned_run, tmp_path, capfd
):
    start = shutil.copytree(tuned_run / "model", tmp_path / "start")
    job = tiny_job(QUICK[0], labelled=labels, start=start, out=tmp_path / "run")
    run_job(job)
    if not recorded:
        as_if_released(tmp_path / "run")
    model = load_model(start)
    next(model.parameters()).data += 0.1
    save_model(model, str(start))
    run_job(job)
    assert "finetune stage starts again: the starting model changed" in capfd.readouterr().err
    with pytest.raises(ConfigError, match="cannot start from its own model"):
        run_job(job.changed({"from": job.out}))


def test_a_baseline_that_is_added_changed_or_dropped_on_resuming(labels, tmp_path):
    run, results = tmp_path / "run", [tmp_path / "one", tmp_path / "two"]
    for folder in results:
        shutil.copytree(labels, folder, ignore=shutil.ignore_patterns("*.flac", "*.split"))
    assert list(finetune(labels, run, baselines=results[0])["baselines"]) == ["one"]
    both = f"baselines=[{results[0]}, {results[1]}]"
    assert finetune(labels, run, both)["baselines"]["two"]["f1"] == 1
    shift(results[1] / "song_0008.beats")
    assert finetune(labels, run, both)["baselines"]["two"]["f1"] < 0.8
    assert "baselines" not in finetune(labels, run)


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "of an earlier release"])
@pytest.mark.parametrize("stored", [False, True], ids=["no store", "a store"])
def test_more_audio_is_refused_with_a_command_that_goes_on(
    recorded, stored, costly, music, tmp_path
):
    places = {"audio": music, "out": tmp_path / "my run"} | (
        {"store": tmp_path / "s"} if stored else {}
    )
    run_job(job := tiny_job(**places))
    if not recorded:
        as_if_released(tmp_path / "my run")
    add_song(music, 3)
    before = contents(tmp_path / "my run")
    with pytest.raises(ConfigError, match="other inputs: 1 audio file added") as refusal:
        run_job(job)
    assert contents(tmp_path / "my run") == before
    follow(refusal)
    assert RunFolder(tmp_path / "my run-2").config()["from"] == f"{tmp_path}/my run/pretrained"
    assert [len(files) for files in costly] == [3, 4]


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "of an earlier release"])
def test_replaced_audio_of_the_same_size_is_refused(recorded, costly, music, tmp_path):
    run_job(job := tiny_job(audio=music, out=tmp_path / "run"))
    if not recorded:
        as_if_released(tmp_path / "run")
        run_job(job)
        as_if_released(tmp_path / "run")
    add_song(music, 1, seed=9)
    with pytest.raises(ConfigError, match="1 audio file (changed|removed).*To start afresh"):
        run_job(job)


def test_a_store_that_has_grown_since_pretraining_ended_is_refused(costly, music, tmp_path):
    prepare = tiny_job("stages=prepare", audio=music, store=tmp_path / "store")
    run_job(prepare)
    run_job(job := tiny_job(store=tmp_path / "store", out=tmp_path / "run"))
    run_job(job.changed({"store": str(shutil.copytree(tmp_path / "store", tmp_path / "copy"))}))
    add_song(music, 3)
    run_job(prepare)
    with pytest.raises(ConfigError, match=r"1 stored file added \(3.wav\)"):
        run_job(job)


def test_unchanged_audio_is_not_read_and_a_copy_only_once(costly, music, tmp_path, monkeypatch):
    run_job(tiny_job(audio=music, out=tmp_path / "run"))
    read, digest = [], audio.digest_file
    monkeypatch.setattr(audio, "digest_file", lambda path: read.append(path) or digest(path))
    run_job(tiny_job(audio=music, out=tmp_path / "run"))
    assert not read
    copy = shutil.copytree(music, tmp_path / "copy", copy_function=shutil.copy)
    for _ in range(2):
        run_job(tiny_job(audio=copy, out=tmp_path / "run"))
    assert len(read) == 3 and len(costly) == 1


def test_audio_that_is_too_much_to_read_is_known_by_a_sample(costly, music, tmp_path, monkeypatch):
    monkeypatch.setattr(audio, "_MOST_BYTES", 0)
    monkeypatch.setattr(audio, "_read", pytest.fail)
    run_job(tiny_job(audio=music, out=tmp_path / "run"))
    copy = shutil.copytree(music, tmp_path / "copy", copy_function=shutil.copy)
    run_job(job := tiny_job(audio=copy, out=tmp_path / "run"))
    for seconds in (15, 14):  # of the same size, and of another
        soundfile.write(copy / "0.wav", clicks(seconds, seed=9), 16000)
        with pytest.raises(ConfigError, match=r"1 audio file changed \(0.wav\)"):
            run_job(job)


def test_a_stopped_pretraining_ends_on_its_own_audio(costly, music, tmp_path, monkeypatch):
    job = tiny_job(audio=music, out=tmp_path / "run")
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setenv("STOP", "1")
        run_job(job)
    (music / "single.split").write_text("0 test\n")
    with pytest.raises(ConfigError, match=r"1 audio file removed \(0.wav\)"):
        run_job(job)
    (music / "single.split").unlink()
    add_song(music, 3)
    run_job(job)
    assert costly[0] == costly[1]
    with pytest.raises(ConfigError, match="1 audio file added"):
        run_job(job)


def test_a_stopped_pretraining_that_heard_a_copy_of_a_new_test_track(
    labels, music, tmp_path, monkeypatch
):
    def stop(context):
        training_segments(context)
        storage.write_bytes(context.run.path("checkpoints/pretrain/latest.safetensors"), b"")
        raise Stopped

    monkeypatch.setitem(runner._STAGES, "pretrain", stop)
    prepare_without_ray(monkeypatch)
    samples, rate = soundfile.read(labels / "song_0001.flac")
    soundfile.write(music / "softer.wav", samples / 2, rate)
    places = {"audio": music, "store": tmp_path / "store", "out": tmp_path / "run"}
    job = tiny_job("pretrain.validation_share=0", labelled=labels, **places)
    for _ in range(2):
        with pytest.raises(Stopped):
            run_job(job)
    mark(labels, song_0001="test")
    with pytest.raises(ConfigError, match="has trained on 1 file of test"):
        run_job(job)


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "of an earlier release"])
def test_a_sweep_on_other_labels_is_refused(recorded, costly, music, labels, tmp_path):
    job = tiny_job("sweep.protocol=lr", audio=music, labelled=labels, out=tmp_path / "run")
    run_job(job)
    if not recorded:
        as_if_released(tmp_path / "run")
    shift(labels / "song_0006.beats")
    with pytest.raises(ConfigError, match=r"sweep stage .* changed \(song_0006") as refusal:
        run_job(job)
    follow(refusal)
    assert len(costly) == 3  # it does not pretrain again


def test_a_stopped_sweep_draws_the_same_tracks_from_a_renamed_set(
    costly, labelled, tmp_path, monkeypatch
):
    sweep = "sweep={protocol: few-shot, shots: [2], draws: 4}"
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setenv("STOP", "1")
        run_job(tiny_job(sweep, labelled=labelled, out=tmp_path / "run"))
    copy = shutil.copytree(labelled, tmp_path / "renamed")
    run_job(tiny_job(sweep, labelled=copy, out=tmp_path / "run"))
    assert costly[0] == costly[1]


def test_a_few_shot_sweep_starts_before_a_runs_fine_tuning(tuned_run, tmp_path):
    def start(run, protocol="few-shot"):
        keys = {"labelled": "set", "out": "sweep", "sweep": {"protocol": protocol}}
        return make_job(keys | {"from": str(run)}).start

    run = shutil.copytree(tuned_run, tmp_path / "run")
    shutil.copytree(run / "model", run / "pretrained")
    assert start(run) == start(run, "cross-validation") == str(run / "pretrained")
    assert start(run, "lr") == str(run) and start(run / "model") == str(run / "model")
    RunFolder.start(make_job({"labelled": "set", "from": "base", "out": str(tmp_path / "b")}))
    assert start(tmp_path / "b") == "base"
