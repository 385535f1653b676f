"""A study's plan, its refusals and its findings, with trials that run in this process."""

import shutil

import numpy as np
import pytest
import soundfile

from beatssl.common import storage
from beatssl.distributed.resources import Capacity
from beatssl.distributed.study_plan import plan_study
from beatssl.errors import ConfigError
from beatssl.job import ClusterConfig, make_job
from beatssl.models.saved import load_model
from beatssl.report.study import findings
from beatssl.sweeps.study import results
from beatssl.sweeps.study.audio import Subset
from beatssl.sweeps.study.runner import seconds_a_step
from beatssl.sweeps.study.trials import StudyTrial
from beatssl.sweeps.study.variants import study_variants
from beatssl.workflow import run_job
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run import forecast
from tests.support import TINY_RHYTHM, prepare_without_ray

SMALL = [*TINY_RHYTHM, "pretrain.steps=4", "method.labelling={at: [0.5], segments: 4}"]
STUDY = {"recipe": "rhythm-small", "sweep": {"protocol": "study"}}


def study_job(*settings, **keys):
    places = {"store": "store", "labelled": "set", "out": "run"} | keys
    return make_job(STUDY | {key: str(value) for key, value in places.items()}, [*SMALL, *settings])


def prepare(audio, store):
    keys = {"recipe": "rhythm-small", "audio": str(audio), "store": str(store), "stages": "prepare"}
    with pytest.MonkeyPatch.context() as patch:
        prepare_without_ray(patch)
        run_job(make_job(keys, SMALL))
    return store


@pytest.fixture(scope="module")
def store(unlabelled, tmp_path_factory):
    """Sixteen songs of 15 s, which are 0.067 h."""
    return prepare(unlabelled, tmp_path_factory.mktemp("store"))


@pytest.fixture
def ran(monkeypatch):
    """Run trials in this process, and list them."""
    trials = []

    def run_here(study, runner, plan, capacity, pending, on_result):
        for trial in pending:
            trials.append(trial)
            runner.run(trial)
            on_result(trial, runner.files.read(trial))

    monkeypatch.setattr("beatssl.distributed.study.run_study_trials", run_here)
    monkeypatch.setattr(Context, "cluster", lambda self: Capacity(4, 0, 2, None, embedded=True))
    return trials


def test_a_study_trains_on_nested_audio_resumes_and_grows(ran, store, labelled, tmp_path):
    def run(*settings):
        ran.clear()
        places = {"store": store, "labelled": labelled, "out": tmp_path}
        return run_job(study_job("sweep={hours: [0, 0.02, all], seeds: 1}", *settings, **places))

    study = run()["study"]
    names = [f"rhythm-small-{hours}-seed0" for hours in ("0h", "0.02h", "all")]
    none, some, every = (load_model(tmp_path / "trials" / name).heard for name in names)
    assert (len(none), len(some), len(every)) == (0, 5, 16) and some < every
    assert study["sets"][0]["split"] == "val" and len(study["comparisons"]) == 3
    assert not list(tmp_path.glob("checkpoints/study/*"))
    assert "beyond chance" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "tracks.csv").read_text().splitlines()) == 1 + 3 * 2

    assert run()["study"] == study and not ran
    assert run("sweep={hours: [0.02], seeds: 2}")["study"]["cells"][0]["seeds"] == [0, 1]
    assert [trial.name for trial in ran] == ["rhythm-small-0.02h-seed1"]
    assert ran[0].audio.digests != some
    with pytest.raises(ConfigError, match=r"other settings \(encoder.width was 16, now 8"):
        run("sweep.variants={rhythm-small: {encoder.width: 8}}")


def test_a_variant_is_compared_with_the_one_that_it_names(ran, store, labelled, tmp_path):
    variants = "variants: {a: {}, b: {encoder.width: 8}, c: {encoder.width: 12, against: b}}"
    places = {"store": store, "labelled": labelled, "out": tmp_path}
    study = run_job(study_job(f"sweep={{hours: 0, seeds: 1, {variants}}}", **places))["study"]
    pairs = [(row["cell"], row["other"]) for row in study["comparisons"]]
    assert pairs == [("b on 0 h", "a on 0 h"), ("c on 0 h", "b on 0 h")]


@pytest.mark.slow
def test_a_study_at_equal_time_from_a_model(ran, store, labelled, tmp_path):
    variants = "sweep.variants={new: {}, old: {from: bundled-2, minutes: null}}"
    at_once = "sweep.variants.old={method.labelling.at: [0]}"
    places = {"store": store, "labelled": labelled, "out": tmp_path}
    study = run_job(study_job(variants, at_once, "sweep={seeds: 1, minutes: 0.002}", **places))[
        "study"
    ]
    pace = storage.read_json(str(tmp_path / "trials" / "new-timing.json"))["seconds_a_step"]
    start, new, old = study["cells"]
    assert (new["steps"], old["steps"]) == (max(round(0.12 / pace), 1), 4)
    assert start["cell"] == "the starting model bundled-2" and old["parameters"] > 800_000
    assert [row["question"] for row in study["comparisons"]] == ["variants", "start"]


@pytest.mark.slow
def test_a_dry_run_counts_and_times_the_trials(store, labelled, tmp_path):
    job = study_job("sweep.hours=[0, all]", store=store, labelled=labelled, out=tmp_path / "run")
    (stage,) = forecast(job).stages.values()
    assert stage.seconds > 0 and stage.basis[0].startswith("rhythm-small: 6 trials of about")
    assert not (tmp_path / "run").exists()


def test_too_many_hours_are_refused_before_anything_is_written(store, labelled, tmp_path):
    job = study_job("sweep.hours=[0.01, 2]", store=store, labelled=labelled, out=tmp_path / "run")
    with pytest.raises(ConfigError, match=r"2 is more than the 0.0666\d usable hours"):
        run_job(job)
    assert not (tmp_path / "run").exists()


def test_sets_that_overlap_the_audio_are_refused_or_left_out(ran, labelled, tmp_path):
    (audio := tmp_path / "audio").mkdir()
    for number in (0, 6):  # a training and a validation song
        shutil.copy(labelled / f"song_{number:04d}.flac", audio)
    samples, rate = soundfile.read(labelled / "song_0007.flac")
    soundfile.write(audio / "softer.wav", samples / 2, rate)
    places = {"store": prepare(audio, tmp_path / "store"), "labelled": labelled}
    with pytest.raises(ConfigError, match=r"2 of its files .*softer.wav holds .*song_0007"):
        run_job(study_job(**places, out=tmp_path / "run"))
    assert not ran
    run_job(study_job("sweep={overlap: leave-out, seeds: 1}", **places, out=tmp_path / "run"))
    assert len(ran[0].audio.digests) == 1


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sweep.variants={a: {pretrain.stepz: 1}}", "variants.a: pretrain: unknown key 'stepz'"),
        ("sweep.variants={a: {finetune.steps: 1}}", "not a setting of pretraining"),
        ("sweep.variants={a: {hours: [3]}}", "variants.a: hours: 3.0 is not among"),
        ("sweep.variants={a: {from: bundled, encoder.width: 8}}", "encoder are fixed"),
        ("sweep.variants={a: {recipe: tempo-small}}", "trains no head"),
        ("sweep={hours: 0, variants: {a: {recipe: plp-small}}}", "plp cannot train on 0 hours"),
        ("sweep.variants={wide: {}, a: {against: wyde}}", "wyde is not a variant.*wide"),
        ("sweep.variants={a/b: {}}", "name a variant with letters"),
        ("sweep.hours=[3h]", "give numbers of hours from 0 up"),
        ("sweep.hours=[-1]", "give numbers of hours from 0 up"),
        ("sweep={protocol: lr, seeds: 2}", "goes with the protocol `study`"),
        ("test=more", "a study"),
        ("store=null", "needs `labelled`, a `store`"),
    ],
)
def test_a_wrong_study_is_named(setting, message):
    with pytest.raises(ConfigError, match=message):
        study_variants(study_job(setting))


def test_findings_tell_a_gain_from_the_luck_of_a_seed():
    job = study_job("sweep={hours: [0, 3], variants: {usual: {}, lucky: {hours: 3}}}")
    shifts = {("usual", 0): (0, 0, 0), ("usual", 3): (5, 5, 5), ("lucky", 3): (14, 3, 7)}
    rng, trials, found = np.random.default_rng(0), [], {}
    for variant in study_variants(job):
        for hours in variant.hours:
            for seed, shift in enumerate(shifts[variant.name, hours]):
                trials.append(StudyTrial(variant, hours, seed, Subset(frozenset(), hours)))
                scores = enumerate(rng.normal(0.7 + shift / 100, 0.02, 200))
                tracks = [{"set": "a", "audio": n, "f1": score} for n, score in scores]
                found[trials[-1].name] = {"tracks": tracks}
    comparisons = results.compare_cells(results.cells_of(trials, found), ["a"])
    (more,), (other,) = findings({"comparisons": comparisons}).values()
    assert more.startswith("Against usual on 0 h, usual on 3 h is better beyond chance")
    assert other.startswith("Against usual on 3 h, lucky on 3 h is within chance in beat F1 (+0.03")


def test_the_pace_ignores_pauses_and_restarts():
    clocks = (5, 6, 60, 61, 2, 3)
    history = [{"step": 10 * n, "seconds": 9 * n, "cpu_seconds": c} for n, c in enumerate(clocks)]
    assert seconds_a_step(history) == 0.1


@pytest.mark.parametrize(
    ("settings", "gpus", "trials", "devices", "feeders"),
    [
        ({}, 0, 48, (1, "core"), None),
        ({"train_workers": 2, "cpus_per_worker": 2}, 0, 8, (4, "core"), 1),
        ({}, 4, 4, (1, "GPU"), 10),
        ({"train_workers": 2}, 4, 2, (2, "GPU"), 21),
        ({"gpus_per_trial": 0.25}, 4, 16, (0.25, "GPU"), None),
    ],
)
def test_trials_share_a_node(settings, gpus, trials, devices, feeders):
    plan = plan_study(ClusterConfig(**settings), Capacity(48, gpus, 48, (48,), embedded=False))
    assert (plan.trials, plan.devices) == (trials, devices)
    assert (plan.cluster and plan.cluster.feed_actors) == feeders


def test_trials_that_can_never_fit_are_refused():
    with pytest.raises(ConfigError, match="the study needs 17 CPUs and 8 GPUs"):
        plan_study(ClusterConfig(train_workers=8), Capacity(16, 4, 16, (16,), embedded=False))
