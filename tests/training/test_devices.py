"""The default device is one that works, and a GRU never runs in half precision."""

import os
from types import SimpleNamespace

import pytest
import torch

from beatssl.common import machine
from beatssl.job import make_job
from beatssl.models.model import RhythmModel
from beatssl.training.loop import autocast, best_device


@pytest.fixture
def pretend(monkeypatch, tmp_path):
    """Pretend to have one device file, and a build of torch that lists a GPU."""

    def have(device_file, build):
        versions = {"cuda": None, "hip": None, build: "1.0"}
        lines = (f"{name}: Optional[str] = {value!r}\n" for name, value in versions.items())
        (tmp_path / "version.py").write_text("".join(lines))
        found, exists = SimpleNamespace(origin=str(tmp_path / "__init__.py")), os.path.exists
        monkeypatch.setattr(machine, "find_spec", lambda name: found)
        monkeypatch.setattr(
            os.path, "exists", lambda p: p == device_file if str(p)[:5] == "/dev/" else exists(p)
        )
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    machine._gpu_works.cache_clear()
    yield have
    machine._gpu_works.cache_clear()


@pytest.mark.parametrize(
    ("device_file", "build", "device"),
    [
        ("/dev/nvidiactl", "cuda", "cuda"),
        ("/dev/kfd", "hip", "cuda"),
        ("/dev/kfd", "cuda", "cpu"),
        ("/dev/nvidiactl", "neither", "cpu"),
    ],
)
def test_only_a_gpu_of_torchs_own_kind_counts(pretend, monkeypatch, device_file, build, device):
    pretend(device_file, build)
    monkeypatch.setattr(torch, "ones", lambda *shape, device: torch.full(shape, 1.0))
    assert machine.may_have_gpu() == (device == "cuda") and best_device().type == device


def test_a_gpu_that_torch_has_no_kernels_for_is_passed_over(pretend, monkeypatch, capsys):
    def fail(*shape, device):
        raise RuntimeError("CUDA error: no kernel image is available\nand some advice")

    pretend("/dev/nvidiactl", "cuda")
    monkeypatch.setattr(torch, "ones", fail)
    assert best_device().type == "cpu"
    assert "cannot be used (CUDA error: no kernel image is available)" in capsys.readouterr().err


def test_the_gru_runs_in_float32_under_autocast():
    job = make_job({"recipe": "semi-paper", "labelled": "set", "out": "run"})
    model, seen = RhythmModel(job.model_spec()), []
    gru = next(module for module in model.modules() if isinstance(module, torch.nn.GRU))
    gru.register_forward_hook(
        lambda _, given, out: seen.append(
            (given[0].dtype, out[0].dtype, torch.is_autocast_enabled("cpu"))
        )
    )
    with autocast("bfloat16", torch.device("cpu")):
        model(torch.zeros(1, 20, job.features.bands))
    assert seen == [(torch.float32, torch.float32, False)]
