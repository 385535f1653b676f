"""The checks and the measurements. Each runs on the default device, beside the CPU in float32."""

import copy
import itertools
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from beatssl.checkup.cases import Case
from beatssl.common.units import Seconds
from beatssl.errors import TrainingError
from beatssl.methods.rhythm.settings import Labelling
from beatssl.models.saved import load_model, save_model
from beatssl.synth import compose
from beatssl.tracking.tracker import Tracker
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.labelling import label_segment
from beatssl.training.loop import Loop, autocast, best_device

PRECISIONS = ("float32", "bfloat16", "float16")
_CPU = torch.device("cpu")
_COMPARED = 2  # examples, which is also the batch that a CPU is timed on
_SCALER_TRIES = 24  # float16 skips its first steps, until the loss's scale has come down
# Relative errors that pass. A GPU's float32 convolutions keep only 10 bits too.
_LOSS_ERROR, _GRADIENT_ERROR = 0.05, 0.35
_ACTIVATION_ERROR, _BEAT_ERROR = 0.05, 0.07


class Step(NamedTuple):
    loss: float
    gradient: torch.Tensor


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise TrainingError(fault)


def _seconds_each(work: Callable[[int], object], at_least: Seconds) -> Seconds:
    """Time `work(count)` with ever larger counts, and give the seconds of one."""
    count, on_gpu = 1, best_device().type == "cuda"
    while True:
        began = time.perf_counter()
        work(count)
        if on_gpu:
            torch.cuda.synchronize()
        if (seconds := time.perf_counter() - began) >= at_least * on_gpu:
            return seconds / count
        count *= 2


def matrix_rate(precision: str) -> float:
    """Measure the floating-point operations a second of a large matrix product."""
    size = 8192 if best_device().type == "cuda" else 256
    square = torch.randn(size, size, device=best_device()).to(getattr(torch, precision))

    def multiply(count: int) -> None:
        for _ in range(count):
            square @ square

    return 2 * size**3 / min(_seconds_each(multiply, 0.5) for _ in range(2))


def _loop(
    case: Case, precision: str, device: torch.device, *, dropout: bool, **changes: Any
) -> Loop:
    changes |= {"precision": precision, "steps": 10**6, "accumulate": 1}
    return Loop(case.objective(dropout=dropout), case.config.model_copy(update=changes), device)


def _first_step(case: Case, loop: Loop) -> Step:
    batch = case.batch(_COMPARED)
    for _ in range(_SCALER_TRIES):
        sums = loop.step(batch)
        weights = (weight for weight in loop.objective.parameters() if weight.grad is not None)
        gradient = torch.cat([weight.grad.flatten().cpu() for weight in weights])  # type: ignore[union-attr]
        if gradient.isfinite().all():
            return Step(sums["loss"] / max(sums["count"], 1), gradient)
    raise TrainingError("the gradient is not finite")


def reference_step(case: Case) -> Step:
    return _first_step(case, _loop(case, "float32", _CPU, dropout=False, compile=False))


@dataclass(frozen=True)
class Checks:
    """Checks one case in one precision. A method raises `TrainingError` for what is wrong."""

    case: Case
    precision: str

    def _loop(self, *, dropout: bool = False, **changes: Any) -> Loop:
        return _loop(self.case, self.precision, best_device(), dropout=dropout, **changes)

    def against(self, reference: Step) -> dict[str, float]:
        """Compare a step with the CPU's, then resume from it and run the model that it leaves."""
        step = _first_step(self.case, loop := self._loop(compile=False))
        loss = abs(step.loss - reference.loss) / max(abs(reference.loss), 1e-6)
        gradient = float((step.gradient - reference.gradient).norm() / reference.gradient.norm())
        _require(loss <= _LOSS_ERROR, f"the loss is {loss:.0%} off the CPU's")
        _require(gradient <= _GRADIENT_ERROR, f"the gradient is {gradient:.0%} off the CPU's")
        with tempfile.TemporaryDirectory() as folder:
            self._resume(loop, Checkpoints(f"{folder}/checkpoints"))
            save_model(loop.objective.model, f"{folder}/model")
            self._infer(f"{folder}/model")
        return {"loss_error": loss, "gradient_error": gradient}

    def _resume(self, loop: Loop, checkpoints: Checkpoints) -> None:
        checkpoints.save(loop, best=False)
        checkpoints.resume(resumed := self._loop(compile=False))
        batch = self.case.batch(_COMPARED)
        losses = [[one.step(batch)["loss"] for _ in range(2)] for one in (loop, resumed)]
        _require(np.allclose(losses[0], losses[1], rtol=0.02), "a resumed run takes other steps")

    def _infer(self, folder: str) -> None:
        model = load_model(folder, trust_code=self.case.job.trusted)
        if model.head is not None:
            features = self.case.segments[0]["features"]
            expected = model.activations(features)
            with autocast(self.precision, best_device()):
                found = copy.deepcopy(model).to(best_device()).activations(features)
            error = np.abs(found - expected).mean()
            _require(error <= _ACTIVATION_ERROR, f"activations are {error:.2f} off the CPU's")

    def _speed(self, size: int) -> dict[str, float]:
        on_gpu, batch = best_device().type == "cuda", self.case.batch(size)
        with FlopCounterMode(display=False) as counter:
            self._loop(compile=False).step(batch)
        loop = self._loop(dropout=True)
        if on_gpu:
            torch.cuda.reset_peak_memory_stats()
            loop.step(batch)  # which loads or compiles its kernels

        def train(count: int) -> None:
            list(loop.run(itertools.repeat(batch), 50, until=loop.progress.step + count))

        seconds = _seconds_each(train, 1.0)
        memory = {"peak_gb": torch.cuda.max_memory_allocated() / 1e9} if on_gpu else {}
        flops = counter.get_total_flops() / seconds
        return {"batch": size, "examples_a_second": size / seconds, "flops": flops, **memory}

    def speed(self) -> dict[str, float]:
        """Time steps on the recipe's batch, which is halved until it fits in the GPU."""
        size = self.case.config.batch_size if best_device().type == "cuda" else _COMPARED
        while True:
            try:
                return self._speed(size)
            except torch.OutOfMemoryError:
                _require(size := size // 2, "one example does not fit in the GPU")
            torch.cuda.empty_cache()


def check_labelling(precision: str) -> None:
    """Have the bundled model label and track a song, and compare its beats with the CPU's."""
    song, model = compose(0, 12.0), load_model(device=best_device())
    audio = (song.mixture, song.sample_rate)
    expected = Tracker.load(device="cpu")(audio).beats
    features = model.spec.features(song.mixture)
    found = {
        "labelling": label_segment(model, Labelling(), precision, features)["beats"],
        "tracking": Tracker(model)(audio).beats,
    }
    for work, beats in found.items():
        near = sum((np.abs(beats - beat) < _BEAT_ERROR).any() for beat in expected)
        _require(near > 0.85 * max(len(beats), len(expected)), f"{work} finds other beats")
