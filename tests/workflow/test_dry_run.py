"""`beatssl run --dry-run`, against what the stages then really do."""

import json
import re
import shutil

import pytest

from beatssl.cli import main
from beatssl.corpora import AudioFile
from beatssl.errors import DataError
from beatssl.job import RunFolder, make_job
from beatssl.pipeline.chunks import FileTask, chain
from beatssl.pipeline.steps import Decode, Extract
from beatssl.store import WriteParts
from beatssl.workflow import run_job
from beatssl.workflow.dry_run import forecast, render
from beatssl.workflow.estimating import steps
from beatssl.workflow.estimating.corpus import bytes_under, spread
from tests.support import TINY, TINY_RHYTHM, tiny_job, write_bad_files


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in files}


def prepare(audio, store):
    """The prepare stage, with its steps run in this process instead of in Ray's actors."""

    def process(context, file_tasks, views):
        return chain([Decode(views), Extract(views), WriteParts(str(store))], file_tasks)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("beatssl.workflow.stages.prepare._process", process)
        return run_job(tiny_job("stages=prepare", audio=audio, store=store))["corpus"]


@pytest.fixture(autouse=True)
def steady(monkeypatch):
    """No GPU, and a tenth of a second for each example, so that no test depends on a clock."""

    def pace(step, wanted, device):
        assert step(2, 1) > 0
        return steps.Pace(0.1, "Measured.")

    monkeypatch.setattr(steps, "_pace", pace)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)


@pytest.fixture(scope="module")
def music(unlabelled, tmp_path_factory):
    folder = shutil.copytree(unlabelled, tmp_path_factory.mktemp("dry") / "music")
    write_bad_files(folder)
    shutil.copy(folder / "song_0001.flac", folder / "the same.flac")
    return folder


@pytest.fixture(scope="module")
def store(music):
    prepare(music, music.parent / "store")
    return music.parent / "store"


@pytest.fixture
def cli(capsys, tmp_path):
    def run(*settings, **keys):
        (tmp_path / "job.yaml").write_text(json.dumps({k: str(v) for k, v in keys.items()}))
        with pytest.raises(SystemExit) as stopped:
            main(["run", str(tmp_path / "job.yaml"), "--dry-run", *TINY, *settings])
        out, error = capsys.readouterr()
        return stopped.value.code, " ".join(out.split()), error

    return run


def test_a_sample_of_every_file_gives_the_stores_own_figures(music, store, tmp_path):
    real = json.loads((store / "summary.json").read_text())
    corpus = forecast(
        tiny_job("stages=prepare", audio=music, store=tmp_path / "new"), 99
    ).bench.corpus
    assert (corpus.accepted, corpus.duplicates) == (real["accepted"], real["duplicates"])
    assert corpus.reasons == real["reasons"] and corpus.margin == 0
    assert corpus.hours == pytest.approx(real["hours"])
    assert corpus.segments == sum(view["segments"] for view in real["views"].values())
    on_disk = sum(size for size, _ in contents(store).values())
    assert corpus.new_bytes == pytest.approx(on_disk, rel=0.05)
    assert not (tmp_path / "new").exists()


def test_half_of_the_files_predict_the_store(music, store, tmp_path):
    real = json.loads((store / "summary.json").read_text())
    found = forecast(tiny_job("stages=prepare", audio=music, store=tmp_path / "new"), 11)
    corpus = found.bench.corpus
    assert abs(corpus.reasons.total() - real["rejected"]) <= corpus.margin < 10
    assert corpus.hours == pytest.approx(real["hours"], rel=0.3)
    on_disk = sum(size for size, _ in contents(store).values())
    assert corpus.new_bytes == pytest.approx(on_disk, rel=0.3)
    assert "22 to read, extrapolated from a sample of 11" in render(found)


def test_any_beginning_of_the_sample_has_clips_and_long_tracks_in_proportion():
    sizes = [1] * 750 + [100] * 250
    file_tasks = [
        FileTask(AudioFile(str(n), size, 0, "", "", None), ()) for n, size in enumerate(sizes)
    ]
    chosen = spread(file_tasks, 64)
    assert len({file_task.file.path for file_task in chosen}) == 64
    for length in (8, 16, 40, 64):
        assert abs(sum(o.file.size == 100 for o in chosen[:length]) - length / 4) <= 1


def test_only_what_the_store_lacks_is_sampled(unlabelled, tmp_path):
    music, store = tmp_path / "music", tmp_path / "store"
    shutil.copytree(unlabelled, music, ignore=shutil.ignore_patterns("song_000[0-3].flac"))
    prepare(music, store)
    for song in unlabelled.glob("song_000[0-3].flac"):
        shutil.copy(song, music)
    (music / "song_0015.flac").unlink()
    job, before = tiny_job("stages=prepare", audio=music, store=store), contents(store)
    corpus = forecast(job).bench.corpus
    assert (corpus.held, corpus.pending, corpus.sampled) == (11, 4, 4)
    assert contents(store) == before
    real = prepare(music, store)
    assert (corpus.accepted, corpus.hours) == (real["accepted"], pytest.approx(real["hours"]))
    assert forecast(job).stages["prepare"].bound == "done"


def test_other_settings_make_every_file_new_work(music, store):
    job = tiny_job("stages=prepare", "method.segment_seconds=6", audio=music, store=store)
    corpus = forecast(job, 4).bench.corpus
    assert (corpus.held, corpus.pending) == (0, 22) and corpus.held_bytes > 0


def test_every_stage_is_estimated_and_nothing_is_written(cli, music, labelled, tmp_path):
    settings = ["stages=[prepare, pretrain, sweep, finetune, evaluate]", "sweep.protocol=lr"]
    places = {"out": tmp_path / "run", "store": tmp_path / "store"}
    code, text, _ = cli(*settings, "--sample", "8", audio=music, labelled=labelled, **places)
    assert code == 0 and "Measured on this machine: " in text
    for stage in ("prepare about", "pretrain about", "sweep at most", "finetune about", "evaluate"):
        assert stage in text
    assert "Scaled to 3 trials of 20 steps" in text and "Scaled to 3 test tracks" in text
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        (["cluster.train_workers=1"], 4004 * 0.1),
        (["cluster.train_workers=4"], 1001 * 0.1),
        (["cluster.train_workers=1", "pretrain.max_minutes=2"], 120),
    ],
)
def test_pretraining_is_the_measured_step_times_one_workers_share(
    store, tmp_path, settings, seconds
):
    schedule = "pretrain={steps: 1000, validate_every: 1000, validation_examples: 12}"
    cluster = "cluster={nodes: [{cpus: 64}], feed_actors: 32}"
    stages = forecast(tiny_job(schedule, cluster, *settings, store=store, out=tmp_path)).stages
    assert stages["pretrain"].seconds == pytest.approx(seconds)


def test_streaming_has_no_store(cli, music, tmp_path):
    code, text, _ = cli("cluster.cache_gb=0", "--sample", "8", audio=music, out=tmp_path / "run")
    assert code == 0 and "pretrain about" in text and "Store" not in text
    assert "streamed, as cluster.cache_gb is 0" in text and "prepare about" not in text


def test_a_cache_is_forecast_with_its_size_and_the_time_to_fill_it(cli, music, store, tmp_path):
    code, text, _ = cli(audio=music, out=tmp_path / "run")
    assert code == 0 and "prepare about" in text and not (tmp_path / "run").exists()
    (stated,) = re.findall(rf"cached in {tmp_path}/run/cache until .* about ([\d.]+) MB", text)
    assert 1e6 * float(stated) == pytest.approx(bytes_under(str(store)), rel=0.05)


def test_a_run_with_a_cache_is_forecast_after_it_has_begun(music, tmp_path):
    RunFolder.start(job := tiny_job("pretrain.steps=500", audio=music, out=tmp_path / "run"))
    assert list(forecast(job, 2).stages) == ["prepare", "pretrain"]


def test_adapting_may_take_longer_unless_the_run_began_without_it(labelled, tmp_path, monkeypatch):
    speeds = steps.Tuning(steps.Pace(0.1, "Measured."), 0.1, 0.1)
    monkeypatch.setattr(steps, "time_finetuning", lambda *_: speeds)
    keys = {"from": "bundled", "labelled": str(labelled), "out": str(tmp_path)}
    job = make_job(keys, ["stages=finetune"])
    config = RunFolder.start(job).config()
    assert "twice as long" in " ".join(forecast(job).stages["finetune"].basis)
    del config["finetune"]["adapt"]
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    basis = " ".join(forecast(make_job(keys, ["stages=finetune"])).stages["finetune"].basis)
    assert "twice as long" not in basis and f"Scaled to {job.finetune.steps} steps" in basis


def test_gpus_that_this_machine_lacks_are_named(cli, store, labelled, tmp_path):
    gpus = "cluster={use_gpu: true, train_workers: 4}"
    code, text, _ = cli(gpus, store=store, labelled=labelled, out=tmp_path / "run")
    assert code == 0 and "needs 4 GPUs and this machine has none" in text
    assert "pretrain at least" in text and "finetune unknown on a GPU" in text


def test_finished_stages_take_no_time(store, labelled, tmp_path):
    job = tiny_job(store=store, labelled=labelled, out=tmp_path)
    RunFolder.start(job).record("pretrain", {"steps": 20})
    before = contents(tmp_path)
    assert [stage.bound for stage in forecast(job).stages.values()] == ["done", "about", "about"]
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("audio={here}/nowhere", "nowhere: no such file or folder"),
        ("out={here}", "is neither empty nor a run"),
        ("store={here}", "is neither empty nor a store"),
        ("store={here}/job.yaml/store", "job.yaml is not a folder"),
        ("out={here}/other", "other: holds a run with another configuration"),
        ("pretrain.step=5", "did you mean 'steps'"),
        ("cluster.nodes=[{{cpus: 1}}]", "pretraining needs 2 CPUs"),
        ("cluster.nodes={here}/cluster.yaml", "cluster.yaml: no such file"),
    ],
)
def test_a_configuration_error_exits_with_2(cli, music, tmp_path, setting, message):
    places = {"audio": music, "store": tmp_path / "store"}
    RunFolder.start(tiny_job("seed=1", out=tmp_path / "other", **places))
    code, text, error = cli(setting.format(here=tmp_path), out=tmp_path / "run", **places)
    assert (code, text) == (2, "") and message in error and len(error.splitlines()) == 1


def test_a_corpus_with_nothing_usable_is_an_error(tmp_path):
    write_bad_files(tmp_path / "bad")
    with pytest.raises(DataError, match="bad: no usable audio.*1 silent"):
        forecast(tiny_job(audio=tmp_path / "bad", out=tmp_path / "run"))


def test_a_tempo_probe_and_a_search_over_pretraining_are_estimated(cli, music, labelled, tmp_path):
    places = {"labelled": labelled, "out": tmp_path / "run"}
    probe = "finetune={head: {task: tempo}, freeze: true}"
    assert "finetune about" in cli(probe, **places)[1]
    search = "sweep={protocol: search, samples: 7, space: {method.temperature: [0.1, 0.2]}}"
    _, text, _ = cli(search, "--sample", "8", audio=music, store=tmp_path / "store", **places)
    assert "7 trials" in text and "Each also pretrains for 20 steps" in text


def test_a_rhythm_job_counts_its_songs_and_labels_and_writes_nothing(unlabelled, tmp_path):
    keys = {"recipe": "rhythm-small", "audio": str(unlabelled), "out": str(tmp_path / "run")}
    text = render(forecast(make_job(keys | {"stages": "pretrain"}, TINY_RHYTHM), 16))
    assert (
        "prepare" in text
        and "Generating 64 songs" in text
        and "2 rounds label 96" in " ".join(text.split())
    )
    assert not list(tmp_path.iterdir())


def test_starting_nodes_and_finishing_the_store_are_counted(music, tmp_path):
    nodes = "cluster.nodes=[{cpus: 8}, {cpus: 8, gpus: 1}]"
    found = forecast(tiny_job("stages=prepare", nodes, audio=music, store=tmp_path / "new"), 2)
    corpus, text = found.bench.corpus, " ".join(render(found).split())
    assert corpus.settling > 0 and "to finish the store" in text
    working = (corpus.decoding + corpus.mining) / 8
    assert found.stages["prepare"].seconds == pytest.approx(working + corpus.settling)
    assert "start about 10 min Assumed: 5 min for each kind of node" in text
    found.bench.waits |= {"CPU": 70.0, "GPU": 110.0}
    assert "start about 3 min Measured: 70 s for a CPU worker" in " ".join(render(found).split())


def test_checked_rates_and_prices_give_node_hours_and_a_cost(cli, store, tmp_path):
    rates = {"device": "A100", "rates": {"plp-small": {"auto": 10.0}}}
    (tmp_path / "rates.json").write_text(json.dumps(rates))
    schedule = "pretrain={steps: 180000, validate_every: 180000, validation_examples: 1}"
    nodes = "cluster.nodes=[{cpus: 0}, {cpus: 8, count: 3}, {cpus: 32, gpus: 1, count: 4}]"
    job = [schedule, nodes, "cluster.train_workers=2", "--price=gpu=4", "--price", "cpu=1"]
    places = {"store": store, "out": tmp_path / "run"}
    _, text, _ = cli(*job, "--rates", str(tmp_path / "rates.json"), **places)
    assert "pretrain about 10 h on 2 GPU workers" in text and "on one A100" in text
    assert "Node-hours about 20 on GPU nodes, 10 on the head" in text
    assert "Cost about 80.00 at the given prices, without the head and storage" in text
    assert "Cost at least" in cli(*job, **places)[1]


@pytest.mark.parametrize(
    ("option", "rates", "message"),
    [
        ("--price=tpu=1", {}, "give cpu, gpu, head"),
        ("--price=gpu=4,1", {}, "as in gpu=4.1"),
        ("--price=gpu=inf", {}, "as in gpu=4.1"),
        ("--rates={}", [], "not a file of rates"),
        ("--rates={}", {"rates": {"plp-small": {"auto": "fast"}}}, "not a file of rates"),
        ("--rates={}", {"rates": {"plp-paper": {"auto": 1}}}, "no rate for plp-small (auto)"),
    ],
)
def test_wrong_prices_and_rates_are_refused(cli, store, tmp_path, option, rates, message):
    (path := tmp_path / "rates.json").write_text(json.dumps(rates))
    code, _, error = cli(option.format(path), store=store, out=tmp_path / "run")
    assert code == 2 and message in error
