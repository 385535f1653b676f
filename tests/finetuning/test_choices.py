from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from beatssl.corpora import LabelledTrack
from beatssl.corpora.annotations.annotation import Annotation
from beatssl.decoding import DecoderConfig
from beatssl.errors import ConfigError
from beatssl.finetuning.choices import boldness, proven_best, usual_blend
from beatssl.finetuning.decoders import with_tempo_range
from beatssl.finetuning.schedule import Schedule
from beatssl.job import RunFolder, load_job, make_job, recipe_names, vary
from beatssl.job.loading import as_begun
from beatssl.training.config import ADAPTABLE
from beatssl.workflow.stages.finetune import split_of

KEYS = {"labelled": "labelled", "out": "nowhere"}
DECODER = ("min_bpm", "max_bpm", "transition_lambda")


@pytest.mark.parametrize(
    ("settings", "adapted"),
    [
        ([], ADAPTABLE),
        (["from=bundled", "finetune.shots=4", "finetune.precision=float32"], ADAPTABLE),
        (["recipe=rhythm-small", "finetune.shots=null"], ADAPTABLE),
        (["sweep={protocol: few-shot, validation: false}"], ADAPTABLE),
        (["decoder.min_bpm=70"], ("schedule", "weights", "beats_per_bar", *DECODER[1:])),
        (["decoder.bar_weights=[1, 2]"], ("schedule", "weights", *DECODER)),
        (["from=base", "audio=music"], (*ADAPTABLE, "self_training")),
        (["recipe=rhythm-quick", "audio=music", "pretrain.steps=9"], ADAPTABLE),
        (["finetune={adapt: true, steps: 9}"], ("weights", "name", "beats_per_bar", *DECODER)),
        (["finetune.adapt=min_bpm", "decoder.min_bpm=70"], ("min_bpm",)),
        (["finetune.adapt=schedule", "finetune.steps=9"], ()),
        (["finetune=null"], ADAPTABLE),
        (["finetune.adapt=false"], ()),
        (["finetune.steps=80"], ()),
        (["finetune.freeze=true"], ()),
        (["sweep.protocol=few-shot"], ()),
    ],
)
def test_only_what_the_user_left_open_is_adapted(settings, adapted):
    assert make_job(KEYS, settings).finetune.adapt == adapted


def test_the_papers_recipes_stay_as_published():
    papers = [name for name in recipe_names() if name.endswith("-paper")]
    assert {make_job(KEYS | {"recipe": name}).finetune.adapt for name in papers} == {()}


@pytest.mark.parametrize("value", ["[weight]", "3", "{a: 1}"])
def test_a_wrong_value_is_named(value):
    with pytest.raises(ConfigError, match=r"finetune\.adapt"):
        make_job(KEYS, [f"finetune.adapt={value}"])


def test_steps_set_on_a_finished_job_are_obeyed(tmp_path):
    job = make_job(KEYS | {"out": str(tmp_path)})
    assert vary(job, {"finetune.steps": 7}).finetune.adapt == ()
    assert job.finetune.changed({"steps": 7}).adapt == ()
    assert job.finetune.changed({"shots": 7}).adapt == ADAPTABLE
    assert vary(job, {"seed": 7}).finetune.adapt == ADAPTABLE
    path = RunFolder.start(job).path("config.yaml")
    assert load_job(path) == job
    assert "schedule" not in load_job(path, ["finetune.steps=7"]).finetune.adapt
    assert "schedule" not in load_job(path, [f"finetune.steps={job.finetune.steps}"]).finetune.adapt
    left = load_job(path, ["decoder.min_bpm=90"]).finetune.adapt
    assert {*ADAPTABLE} - {*left} == {"name", "min_bpm"}


def test_labels_come_before_unlabelled_audio():
    job = make_job(KEYS | {"recipe": "rhythm-quick", "audio": "music"})
    assert job.plan == ["prepare", "finetune", "evaluate"] and job.finetune.self_trains
    plain = make_job(KEYS | {"from": "bundled-1", "audio": "music"})
    assert plain.store.endswith("nowhere/store") and plain.plain_view


def test_a_run_from_before_adapting_resumes_without_it(tmp_path):
    keys = KEYS | {"out": str(tmp_path)}
    config = RunFolder.start(make_job(keys)).config()
    del config["finetune"]["adapt"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    for _ in range(2):  # starting writes config.yaml anew
        job = as_begun(make_job(keys))
        assert (job.finetune.adapt, job.finetune.steps) == ((), 80)
        RunFolder.start(job)


def test_a_run_from_before_the_limit_on_unreadable_files_resumes_without_it(tmp_path):
    keys = KEYS | {"out": str(tmp_path)}
    config = RunFolder.start(make_job(keys)).config()
    assert as_begun(make_job(keys)).cluster.max_unreadable == 0.01
    del config["cluster"]["max_unreadable"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    for _ in range(2):
        job = as_begun(make_job(keys))
        assert job.cluster.max_unreadable == 1
        RunFolder.start(job)
    assert as_begun(make_job(keys, ["cluster.max_unreadable=0"])).cluster.max_unreadable == 0


def test_with_no_validation_no_tracks_are_set_aside_for_it():
    job = make_job(KEYS, ["sweep={protocol: few-shot, validation: false}", "finetune.steps=9"])
    beats = Annotation(np.arange(20.0))
    pool = [LabelledTrack(n, "set", n, n, n, beats, None, None) for n in map(str, range(16))]
    split = split_of(SimpleNamespace(job=job, material=SimpleNamespace(pool=pool), test_tracks=[]))
    assert (len(split.train), len(split.validation)) == (16, 0)


def test_more_tracks_train_longer_and_move_further():
    sizes, job = [1, 4, 16, 64, 4000], make_job(KEYS)
    plans = [Schedule.of(job, size, validates=False, pretrained=True) for size in sizes]
    for values in ([plan.total_steps for plan in plans], list(map(usual_blend, sizes))):
        assert (np.diff(values) > 0).all()
    assert plans[0].fold is None and usual_blend(4000) == 1
    assert plans[-1].last.steps * job.finetune.batch_size >= 16 * 4000


@pytest.mark.parametrize(
    ("gains", "taken"),
    [
        ([0.3], False),
        ([0.33, 0, 0, 0], False),  # one track that happened to change its metrical level
        ([0.02] * 4, False),
        ([0.33, 0.33, 0.3, 0.33, 0], True),
        ([0.02, 0.03] * 200, True),
        ([0.4, -0.38] * 30, False),
    ],
)
def test_a_change_needs_more_than_chance(gains, taken):
    scores = {"usual": [{"f1": 0.5}] * len(gains), "new": [{"f1": 0.5 + gain} for gain in gains]}
    assert proven_best(scores, "usual") == ("new" if taken else "usual")


@pytest.mark.parametrize(
    ("tempi", "free", "tight", "expected"),
    [
        ([100, 120], DECODER, False, (55, 215)),
        ([45, 120], DECODER, False, (39, 215)),
        ([45, *[120] * 20], DECODER, False, (55, 215)),
        ([230, 250], DECODER, False, (55, 288)),
        ([229, 250], DECODER, True, (199, 288)),
        ([229, 250], ["min_bpm"], True, (199, 215)),
        ([300], ["min_bpm"], True, (55, 215)),
    ],
)
def test_the_tempo_range_holds_the_annotated_tempi(tempi, free, tight, expected):
    beats = (Annotation(np.arange(20) * 60 / bpm) for bpm in tempi)
    tracks = [LabelledTrack("a", "set", "a.wav", "a.wav", "a.beats", a, None, None) for a in beats]
    decoder = with_tempo_range(DecoderConfig(), tracks, free, tight=tight)
    assert (decoder.min_bpm, decoder.max_bpm) == expected


def test_many_wrong_tracks_make_it_bolder_than_one():
    right, wrong = [{"f1": 1.0}], [{"f1": 0.5}]
    assert boldness(16 * right) < boldness(right) < 1 < boldness(wrong) < 1.5 < boldness(16 * wrong)


def test_a_supervised_model_moves_only_when_it_is_wrong():
    ordinary, wrong = ([{"f1": score}] * 16 for score in (0.87, 0.55))
    assert boldness(ordinary, supervised=True) < 0.2 < 0.9 < boldness(ordinary)
    assert boldness(wrong, supervised=True) > 2
