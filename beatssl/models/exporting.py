"""Exports a model as one ONNX file, from samples to activations. It needs the `onnx` extra."""

import contextlib
import importlib.util
import io
import logging
import math
import os
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.common import storage
from beatssl.common.units import Array, Uri
from beatssl.errors import BeatsslError, ConfigError
from beatssl.features.huggingface import HuggingFace
from beatssl.features.spectrum import POWER_FLOOR, hann
from beatssl.features.vqt import Vqt
from beatssl.models.front_end import Features
from beatssl.models.model import RhythmModel

_NEEDS = ("onnx", "onnxruntime", "onnxscript")
_CHECKED_FRAMES = (151, 400)  # an odd and an even length, and neither is the traced one
_TOLERANCE = 2e-3


class _Spectrogram(nn.Module):
    """Computes `Features` as a strided convolution, which every runtime has, and has fast."""

    filters: Tensor
    bank: Tensor | None

    def __init__(self, features: Features) -> None:
        super().__init__()
        assert not isinstance(features, HuggingFace)
        self.hop, self.window = features.hop, features.window
        if isinstance(features, Vqt):
            waves, bank = features.wavelets(), None
        else:
            weights = features.filterbank()
            bins = np.flatnonzero(weights.any(axis=1))
            turns = np.outer(np.arange(self.window), bins) / self.window
            waves = hann(self.window)[:, None] * np.exp(2j * np.pi * turns)
            bank = torch.tensor(weights[bins])
        filters = np.concatenate([waves.real.T, waves.imag.T])[:, None]
        self.register_buffer("filters", torch.tensor(filters, dtype=torch.float32))
        self.register_buffer("bank", bank)

    def forward(self, samples: Tensor) -> Tensor:
        padded = functional.pad(samples, (self.window // 2, self.window - self.window // 2))
        parts = functional.conv1d(padded[None, None], self.filters, stride=self.hop).square()
        real, imaginary = parts.transpose(1, 2).chunk(2, dim=-1)
        power = real + imaginary if self.bank is None else (real + imaginary) @ self.bank
        return power.clamp(min=POWER_FLOOR).log() * (10 / math.log(10))


class _FromSamples(nn.Module):
    def __init__(self, model: RhythmModel) -> None:
        super().__init__()
        self.spectrogram, self.model = _Spectrogram(model.spec.features), model

    def forward(self, samples: Tensor) -> Tensor:
        output = self.model(self.spectrogram(samples))[0]
        return output if self.model.head is None else output.sigmoid()


def export_onnx(model: RhythmModel, path: Uri | os.PathLike[str], name: str = "model") -> None:
    """Write `model` as ONNX, once onnxruntime has been seen to agree with torch on it.

    The input `samples` is `(n,)` float32 mono audio. The output is `activations`, `(frames,
    outputs)`, or for a model with no head `embeddings`, `(frames, width)`. The file's metadata
    holds `sample_rate`, `fps`, `outputs` and, as JSON, the settings of the model's `decoder`.
    `name` is what an error calls the model.

        export_onnx(beatssl.load_model(), "beats.onnx")
    """
    spec = model.spec
    if not spec.is_spectrogram:
        raise ConfigError(f"{name}: its front end is a network, which cannot be exported")
    if spec.separator:
        raise ConfigError(f"{name}: hears separated stems, and a separator cannot be exported")
    if not spec.encoder.framewise or (spec.head and not spec.head.outputs):
        raise ConfigError(f"{name}: is a tempo model; only frame-wise models can be exported")
    if missing := [package for package in _NEEDS if not importlib.util.find_spec(package)]:
        raise ConfigError(
            f"{missing[0]} is not installed; run pip install -e '.[onnx]' in the beatssl checkout"
        )
    whole = _FromSamples(model.respecified(spec)).eval()  # a copy, on the CPU
    try:
        with _quiet():
            program = torch.onnx.export(
                whole,
                (torch.tensor(_test_signal(201, spec.features)),),
                input_names=["samples"],
                output_names=["activations" if spec.head else "embeddings"],
                dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise BeatsslError(f"{name}: its encoder cannot be exported ({cause})") from error
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with the paths of this installation
    program.model.metadata_props.update(
        sample_rate=str(spec.features.sample_rate),
        fps=str(spec.features.fps),
        outputs=",".join(spec.head.outputs if spec.head else ()),
        decoder=spec.decoder.model_dump_json(),
    )
    data = program.model_proto.SerializeToString()
    _check(data, whole.model, name)
    storage.write_bytes(storage.absolute(path), data)


def _test_signal(frames: int, features: Features) -> Array:
    """Make bursts of noise that last `frames` frames."""
    count = (frames - 1) * features.hop + 1
    decay = np.exp(-8 * (2 * np.arange(count) / features.sample_rate % 1))
    return (np.random.default_rng(0).normal(0, 0.2, count) * decay).astype(np.float32)


def _check(data: bytes, model: RhythmModel, name: str) -> None:
    """Raise `BeatsslError` unless onnxruntime runs the export and agrees with torch."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # a failure is raised as well
    options.intra_op_num_threads = 1
    for frames in _CHECKED_FRAMES:
        samples = _test_signal(frames, model.spec.features)
        with torch.inference_mode():
            wanted = model(torch.tensor(model.spec.features(samples))[None])[0]
        wanted = (wanted.sigmoid() if model.head else wanted).numpy()
        try:
            session = onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])
            (found,) = session.run(None, {"samples": samples})
        except Exception as error:  # onnxruntime's errors have no base class of their own
            cause = str(error).strip().splitlines()[0]
            raise BeatsslError(f"{name}: onnxruntime cannot run its export ({cause})") from error
        if found.shape != wanted.shape or not np.allclose(found, wanted, _TOLERANCE, _TOLERANCE):
            raise BeatsslError(f"{name}: its export gives other results than torch, so is not kept")


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter, which reports on workings that a user cannot act on."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
