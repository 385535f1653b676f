"""`beatssl check-gpu`, on the CPU."""

import json

import pytest
import torch

from beatssl.checkup import checks
from beatssl.checkup.cases import cases_of
from beatssl.cli import main
from beatssl.job import recipe_names
from beatssl.models.encoders import encoder_names

TINY = ["--recipe", "plp-small", "encoder={width: 16, layers: 2}", "finetune.crop_seconds=2"]


@pytest.fixture
def check(capsys, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["check-gpu", *map(str, arguments)])
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_every_recipe_and_encoder_has_a_case():
    cases = list(cases_of([], []))
    assert {case.job.encoder.name for case in cases} == set(encoder_names())
    assert {case.name for case in cases if case.stage == "finetune"} >= set(recipe_names())


def test_a_machine_with_no_gpu_does_not_pass(check):
    code, said = check()
    assert code == 2 and "no GPU that torch can use" in said


@pytest.mark.slow
def test_a_sound_machine_passes_and_leaves_its_rates(check, tmp_path):
    code, said = check("--cpu", *TINY, "--out", tmp_path / "rates.json")
    assert code == 0 and said.count(" ok\n") == 9, said
    result = json.loads((tmp_path / "rates.json").read_text())
    rates = result["rates"]["plp-small"]
    assert rates["auto"] == rates["float32"] > 0
    errors = {row["precision"]: row["gradient_error"] for row in result["checks"][:3]}
    assert errors["float32"] == 0 < errors["float16"] < errors["bfloat16"]


def test_gradients_that_vanish_in_half_precision_are_found(check, monkeypatch):
    build = checks._loop

    def vanishing(case, precision, *arguments, **options):
        loop = build(case, precision, *arguments, **options)
        for weight in loop.objective.model.encoder.parameters() if precision != "float32" else ():
            weight.register_hook(torch.zeros_like)
        return loop

    monkeypatch.setattr(checks, "_loop", vanishing)
    monkeypatch.setattr("beatssl.checkup.running.check_labelling", lambda precision: None)
    code, said = check("--cpu", *TINY, "--precision", "bfloat16")
    assert code == 1 and said.count("FAILED: the gradient is") == 2, said


@pytest.mark.slow
@pytest.mark.long
def test_every_recipe_passes(check):
    code, said = check("--cpu", "--precision", "float32,bfloat16")
    assert code == 0, said
