"""Hybrid Demucs (Défossez 2021), as torchaudio implements it."""

import importlib.util
import io
import os
import sys
import threading
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from beatssl.common import storage
from beatssl.common.machine import default_device
from beatssl.common.units import Samples, Uri
from beatssl.errors import ConfigError
from beatssl.separation import serving
from beatssl.separation.base import Engine, Separator
from beatssl.separation.child import TIMEOUT, ChildEngine

_PUBLISHED = ("HDEMUCS_HIGH_MUSDB_PLUS", "HDEMUCS_HIGH_MUSDB")
_OUTPUTS = ("drums", "bass", "other", "vocals")
_RATE = 44100
_QUIETEST = 1e-8


class Demucs(Separator):
    name: Literal["demucs"] = "demucs"
    uses_gpu: ClassVar[bool] = True
    weights: str = Field(default=_PUBLISHED[0], min_length=1)
    """The name of a torchaudio bundle, or a file with the state dictionary of an `HDemucs`."""
    outputs: tuple[str, ...] = _OUTPUTS
    """The sources that a file's network gives, in order."""
    sample_rate: int = Field(default=_RATE, ge=4000, le=96000)
    """The rate that a file's network was trained at."""

    @field_validator("weights")
    @classmethod
    def _anywhere(cls, weights: str) -> str:
        return weights if weights in _PUBLISHED else storage.absolute(weights)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.outputs.count("drums") != 1:
            raise ValueError("outputs must name 'drums' once")
        if self.weights in _PUBLISHED and (self.outputs, self.sample_rate) != (_OUTPUTS, _RATE):
            raise ValueError(f"outputs and sample_rate are fixed for {self.weights}")
        return self

    def check(self) -> None:
        if importlib.util.find_spec("torchaudio") is None:
            raise ConfigError("separator demucs: torchaudio is not installed")
        if self.weights in _PUBLISHED:
            return
        if not storage.is_file(self.weights):
            names = " or ".join(_PUBLISHED)
            raise ConfigError(f"{self.weights}: no such file; give a file of weights, or {names}")
        if not storage.stat(self.weights).size:
            raise ConfigError(f"{self.weights}: the file of weights is empty")

    def load(self) -> Engine:
        self.check()
        try:
            from torchaudio import models, pipelines
        except (ImportError, OSError, RuntimeError) as error:
            message = f"separator demucs: cannot import torchaudio ({_cause(error)})"
            raise ConfigError(message) from error
        if self.weights not in _PUBLISHED:
            return _Network(_from_file(models.HDemucs, self.weights, self.outputs), self)
        try:
            network = getattr(pipelines, self.weights).get_model()
        except Exception as error:  # from the download, or from unpickling a damaged copy
            raise ConfigError(
                f"{self.weights}: cannot fetch or load the published weights ({_cause(error)}); "
                "set separator.weights to a file"
            ) from error
        return _Network(network, self)

    def load_isolated(self) -> Engine:
        self.check()
        return _InChild(self)


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def _read_tensors(path: Uri) -> Any:
    import safetensors.torch
    import torch

    data = storage.read_bytes(path)
    try:
        if data[8:9] == b"{":  # safetensors: the length of a JSON header, then the header
            return safetensors.torch.load(data)
        return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged pickle can raise anything
        raise ConfigError(f"{path}: not a safetensors or PyTorch file of plain tensors") from error


def _from_file(architecture: Any, path: Uri, outputs: tuple[str, ...]) -> Any:
    """Load a network from a file, reading its width, depth and FFT size off the weights."""
    state = _read_tensors(path)
    try:
        channels = len(state["freq_encoder.0.conv.weight"])
        nfft = 8 * len(state["freq_emb.embedding.weight"])
        depth = len({key.split(".")[1] for key in state if key.startswith("freq_encoder.")})
    except (KeyError, TypeError, IndexError, AttributeError):
        raise ConfigError(f"{path}: not the state dictionary of torchaudio's HDemucs") from None
    try:
        network = architecture(list(outputs), channels=channels, nfft=nfft, depth=depth)
        network.load_state_dict(state)
    except (RuntimeError, ValueError) as error:
        message = f"{path}: does not fit an HDemucs of {len(outputs)} outputs ({_cause(error)})"
        raise ConfigError(message) from error
    if not all(weight.isfinite().all() for weight in network.parameters()):
        raise ConfigError(f"{path}: some weights are NaN or infinite")
    return network


class _Network(Engine):
    channels = 2
    chunk_seconds = 10.0
    overlap_seconds = 1.0

    def __init__(self, network: Any, settings: Demucs) -> None:
        import torch

        self.sample_rate = settings.sample_rate
        self._device = torch.device(default_device())
        self._network = network.to(self._device).eval()
        self._output = settings.outputs.index("drums")
        self._turn = threading.Lock()  # one chunk's activations in memory at a time

    def drums(self, mixture: Samples) -> Samples:
        import torch

        mono, length = mixture.mean(axis=0), mixture.shape[1]
        mean, deviation = float(mono.mean()), float(mono.std())
        if deviation < _QUIETEST:  # silence, or channels that cancel
            deviation = float(mixture.std())
        if deviation < _QUIETEST:
            return np.zeros_like(mixture)
        padding = max(0, self._network.nfft - length)
        scaled = np.pad((mixture - mean) / deviation, ((0, 0), (0, padding)))
        with self._turn, torch.inference_mode():
            sources = self._network(torch.from_numpy(scaled).to(self._device)[None])
            drums = sources[0, self._output, :, :length].cpu().numpy()
        return drums * deviation + mean


class _InChild(ChildEngine):
    title = "Demucs"
    chunk_seconds = _Network.chunk_seconds
    overlap_seconds = _Network.overlap_seconds

    def __init__(self, settings: Demucs) -> None:
        self.sample_rate = settings.sample_rate
        script = f"from {__name__} import serve; serve()"
        command = [sys.executable, "-c", script, settings.model_dump_json()]
        super().__init__(command, {"PYTHONPATH": os.pathsep.join(sys.path)}, TIMEOUT)

    def _refusal(self, cause: str) -> str:
        return cause.removeprefix(f"{ConfigError.__name__}: ")


def _load_model(settings: str) -> "serving.Model":
    try:
        network = Demucs.model_validate_json(settings).load()
    except ConfigError as error:
        error.__context__ = None  # the child reports the root of a chain, and this says more
        raise
    return lambda samples: network.drums(np.ascontiguousarray(samples.T)).T


def serve() -> None:
    """Run the child's main loop."""
    serving.main(_load_model)


SEPARATOR = Demucs
