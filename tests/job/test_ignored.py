"""Warnings for settings that have no effect."""

import pytest

from beatssl.job import make_job, recipe_names
from beatssl.job.ignored import ignored_settings
from beatssl.workflow.context import Context
from beatssl.workflow.runner import check_inputs

AUDIO, LABELS = {"audio": "music", "out": "run"}, {"labelled": "set", "out": "run"}
FEW_SHOT = LABELS | {"sweep": {"protocol": "few-shot"}}
UNVALIDATED = LABELS | {"from": "base", "sweep": {"protocol": "few-shot", "validation": False}}
RATES = LABELS | {"from": "base", "sweep": {"protocol": "lr", "learning_rates": [0.1]}}
STUDY = LABELS | {"recipe": "rhythm-small", "store": "s", "sweep": {"protocol": "study"}}


def ignored(values, *settings):
    job = make_job(values, settings)
    found = ignored_settings(job, Context(job, None).views)
    return {key: why for why, keys in found.items() for key in keys}


@pytest.mark.parametrize(
    ("values", "setting", "key", "why"),
    [
        (AUDIO, "separator.name=demucs", "separator.name", "method.mine"),
        (AUDIO, "separator.margin=2", "separator.margin", "method.mine"),
        (AUDIO, "cluster.separation_actors=2", "cluster.separation_actors", "separated"),
        (AUDIO, "finetune.steps=3", "finetune.steps", "does not fine-tune"),
        (AUDIO, "sweep.draws=3", "sweep.draws", "no sweep"),
        (AUDIO, "baselines=librosa", "baselines", "scores nothing"),
        (AUDIO | {"store": "s"}, "pretrain.segment_uses=3", "pretrain.segment_uses", "store"),
        (AUDIO | {"recipe": "plp-paper"}, "method.min_guess_lead=1", "method.min_guess_lead", "0"),
        (LABELS, "pretrain.steps=3", "pretrain.steps", "does not pretrain"),
        (LABELS, "method.temperature=1", "method.temperature", "no `audio`"),
        (LABELS, "finetune.learning_rate=1", "finetune.learning_rate", "scratch"),
        (LABELS, "finetune.self_training.keep=1", "finetune.self_training.keep", "steps"),
        (FEW_SHOT, "sweep.folds=2", "sweep.folds", "few-shot"),
        (FEW_SHOT, "finetune.shots=2", "finetune.shots", "sweep.shots"),
        (RATES, "finetune.learning_rate=1", "finetune.learning_rate", "list"),
        (FEW_SHOT | {"store": "s", "stages": "sweep"}, "pretrain.steps=3", "pretrain.steps", "not"),
        (UNVALIDATED, "sweep.learning_rates=[1]", "sweep.learning_rates", "no validation"),
        (STUDY, "finetune.steps=3", "finetune.steps", "does not fine-tune"),
        (STUDY, "sweep.draws=3", "sweep.draws", "study"),
        (LABELS, "decoder.tightness=3", "decoder.tightness", "the decoder is"),
        (LABELS, "finetune.blend=0.5", "finetune.blend", "scratch"),
        (LABELS, "finetune.head.bars_a_minute=[9, 60]", "finetune.head.bars_a_minute", "task"),
        (AUDIO, "skip_bad_labels=true", "skip_bad_labels", "no labels"),
        (AUDIO, "cluster.label_actors=2", "cluster.label_actors", "labels audio"),
        (AUDIO, "cluster.gpus_per_trial=1", "cluster.gpus_per_trial", "fine-tune"),
    ],
)
def test_a_setting_without_effect_is_named(values, setting, key, why):
    found = ignored(values, setting)
    assert list(found) == [key] and why in found[key]


def test_a_separator_that_is_used_gets_no_warning():
    assert ignored(AUDIO, "separator.name=demucs", "method.mine=[mixture,drums]") == {}
    assert ignored(AUDIO, "separator.name=demucs", "also_prepare=sync-pred-small", "store=s") == {}
    assert ignored(LABELS, "separator.name=demucs", "recipe=sync-pred-small") == {}


def test_a_setting_that_another_stage_reads_gets_no_warning():
    assert ignored(LABELS | {"from": "base"}, "pretrain.learning_rate=1e-3") == {}
    assert ignored(LABELS | {"from": "bundled"}, "decoder.name=dp", "decoder.tightness=3") == {}


@pytest.mark.parametrize("recipe", recipe_names())
def test_a_recipes_own_values_get_no_warning_even_when_they_are_all_written_out(recipe):
    assert ignored(make_job(LABELS | {"recipe": recipe}).as_dict()) == {}


def test_the_warning_comes_before_the_job_runs(unlabelled, capsys):
    job = make_job(AUDIO, [f"audio={unlabelled}", "separator={window: 512, margin: 2}"])
    check_inputs(Context(job, None))
    assert "Warning: separator.window, separator.margin are ignored" in capsys.readouterr().err
