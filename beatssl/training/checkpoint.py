"""Checkpoints. Each is one safetensors file, replaced in one step, so none is half-written."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError
from beatssl.training.loop import Loop, Progress

FORMAT_VERSION = 1


def _section(tensors: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def _read(path: Uri) -> tuple[dict[str, Tensor], dict[str, Any]]:
    try:
        tensors = safetensors.torch.load(storage.read_bytes(path))
        state = json.loads(tensors["state"].numpy().tobytes())
    except (SafetensorError, KeyError, ValueError) as error:
        raise DataError(
            f"{path}: damaged checkpoint; delete it to start this stage again"
        ) from error
    if state["format_version"] != FORMAT_VERSION:
        raise DataError(
            f"{path}: checkpoint format {state['format_version']} needs a newer beatssl"
        )
    return tensors, state


@dataclass(frozen=True)
class Checkpoints:
    """`latest` and `best` in one folder. Both hold weights, optimiser state and progress."""

    folder: Uri

    def path(self, name: str) -> Uri:
        return storage.join(self.folder, f"{name}.safetensors")

    def save(self, loop: Loop, *, best: bool) -> None:
        tensors = {f"weights/{k}": v for k, v in loop.objective.state_dict().items()}
        if loop.average:
            tensors |= {f"average/{k}": v for k, v in loop.average.model.state_dict().items()}
        loop.require_finite(float(sum(value.sum() for value in tensors.values())), "weights")
        for index, slots in loop.optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{slot}": value for slot, value in slots.items()}
        state = {
            "format_version": FORMAT_VERSION,
            "progress": dataclasses.asdict(loop.progress),
            "scaler": loop.scaler.state_dict(),
        }
        tensors["state"] = torch.frombuffer(
            bytearray(json.dumps(state), "ascii"), dtype=torch.uint8
        )
        data = safetensors.torch.save({k: v.cpu().contiguous() for k, v in tensors.items()})
        # `best` goes first: `latest` must never name a best step that was not written.
        for name in ("best", "latest") if best else ("latest",):
            storage.write_bytes(self.path(name), data)

    def progress(self) -> Progress:
        """The progress in `latest`, or that of a run not yet started."""
        if not storage.is_file(self.path("latest")):
            return Progress()
        return Progress(**_read(self.path("latest"))[1]["progress"])

    def resume(self, loop: Loop) -> None:
        """Put `loop` where `latest` left off, if there is one."""
        storage.remove_partial_writes(self.folder)
        if not storage.is_file(self.path("latest")):
            return
        tensors, state = _read(self.path("latest"))
        loop.objective.load_state_dict(_section(tensors, "weights/"))
        if loop.average:
            loop.average.model.load_state_dict(_section(tensors, "average/"))
        slots: dict[int, dict[str, Tensor]] = {}
        for key, value in _section(tensors, "optimiser/").items():
            index, slot = key.split("/")
            slots.setdefault(int(index), {})[slot] = value.clone()
        loop.optimiser.load_state_dict({**loop.optimiser.state_dict(), "state": slots})
        if state["scaler"]:
            loop.scaler.load_state_dict(state["scaler"])
        loop.progress = Progress(**state["progress"])

    def best_model_weights(self) -> dict[str, Tensor]:
        """The model's weights, or their moving average, at the best validation.

        They are the latest if no validation chose any.
        """
        name = "best" if storage.is_file(self.path("best")) else "latest"
        tensors = _read(self.path(name))[0]
        return _section(tensors, "average/") or _section(tensors, "weights/model.")
