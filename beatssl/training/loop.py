"""The training loop of every pretext task and of fine-tuning, on one process or under DDP."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, distributed, nn

from beatssl.common.units import Array
from beatssl.errors import TrainingError
from beatssl.models.model import RhythmModel
from beatssl.training.config import LoopConfig
from beatssl.training.muon import Muon

Batch = Mapping[str, Array]
Record = dict[str, float]


class Objective(nn.Module):
    """A model and its loss.

    `forward(batch)` returns sums over the batch's terms: `loss`, any further measures, and
    `count`, the number of terms. The loop divides by the count of all workers together, so the
    gradient does not depend on how a batch is shared out.
    """

    def __init__(self, model: RhythmModel) -> None:
        super().__init__()
        self.model = model

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Optimiser groups. One without `lr` takes the loop's learning rate."""
        return [{"params": [p for p in self.parameters() if p.requires_grad]}]


@dataclass
class Progress:
    """How far training has come. It is saved in each checkpoint."""

    step: int = 0
    seconds: float = 0.0
    best_score: float | None = None
    best_step: int = 0
    stale_validations: int = 0
    finished: bool = False
    history: list[Record] = field(default_factory=list)


def best_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def _half_precision(name: str, device: torch.device) -> torch.dtype | None:
    if name != "auto":
        return None if name == "float32" else getattr(torch, name)
    if device.type != "cuda":
        return None
    native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16


def _optimiser(groups: list[dict[str, Any]], config: LoopConfig) -> torch.optim.Optimizer:
    rate, decay = config.learning_rate, config.weight_decay
    if config.optimiser == "muon":
        return Muon(groups, rate, decay)
    return torch.optim.AdamW(groups, lr=rate, weight_decay=decay, fused=True)


def _sum_over_workers(sums: Mapping[str, Tensor]) -> Record:
    values = torch.stack([value.detach().float() for value in sums.values()])
    if distributed.is_initialized():
        distributed.all_reduce(values)
    return dict(zip(sums, values.tolist(), strict=True))


def _means(sums: Mapping[str, float]) -> Record:
    return {name: sums[name] / max(sums["count"], 1) for name in sums if name != "count"}


class Loop:
    """Optimiser, schedule and precision around an objective. The caller drives it."""

    def __init__(
        self, objective: Objective, config: LoopConfig, device: torch.device, seed: int = 0
    ) -> None:
        self.objective = objective.to(device)
        self.config = config
        self.device = device
        self.progress = Progress()
        self.optimiser = _optimiser(objective.parameter_groups(), config)
        self._peaks = [group["lr"] for group in self.optimiser.param_groups]
        self._dtype = _half_precision(config.precision, device)
        self.scaler = torch.amp.GradScaler(device.type, enabled=self._dtype == torch.float16)
        self._workers = distributed.get_world_size() if distributed.is_initialized() else 1
        self._seed = (seed, distributed.get_rank() if distributed.is_initialized() else 0)
        self._network: nn.Module = objective
        if self._workers > 1:
            ids = [device] if device.type == "cuda" else None
            self._network = nn.parallel.DistributedDataParallel(objective, device_ids=ids)

    def _forward(self, network: nn.Module, batch: Batch) -> dict[str, Tensor]:
        tensors = {name: torch.tensor(value, device=self.device) for name, value in batch.items()}
        half = torch.autocast(self.device.type, self._dtype) if self._dtype else None
        with half or contextlib.nullcontext():
            return network(tensors)

    def step(self, batch: Batch) -> Record:
        """One optimiser step on this worker's share of a batch; the sums of all workers."""
        factor = self.config.rate_factor(self.progress.step)
        for group, peak in zip(self.optimiser.param_groups, self._peaks, strict=True):
            group["lr"] = peak * factor
        self._seed_dropout()
        self._network.train()
        self.optimiser.zero_grad()
        local = self._forward(self._network, batch)
        sums = _sum_over_workers(local)
        self.require_finite(sums["loss"], "loss")
        # DDP averages gradients over the workers; undo that and divide by the global count.
        self.scaler.scale(local["loss"] * self._workers / max(sums["count"], 1)).backward()
        self.scaler.unscale_(self.optimiser)
        norm = nn.utils.clip_grad_norm_(self.objective.parameters(), self.config.clip_norm)
        if not self.scaler.is_enabled():  # the scaler expects overflows, and skips those steps
            self.require_finite(float(norm), "gradient")
        self.scaler.step(self.optimiser)
        self.scaler.update()
        self.progress.step += 1
        return sums

    def _seed_dropout(self) -> None:
        """Seeded by the step, a resumed run draws what an unbroken one would."""
        seed = hash((*self._seed, self.progress.step)) % 2**63
        torch.default_generator.manual_seed(seed)
        if self.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def require_finite(self, value: float, what: str) -> None:
        if not math.isfinite(value):
            raise TrainingError(
                f"the {what} became {value} at step {self.progress.step + 1}; "
                "try a lower learning rate or precision float32"
            )

    def run(
        self, batches: Iterator[Batch], every: int, max_seconds: float = math.inf
    ) -> Iterator[Record]:
        """Train to the end, pausing with mean measures every `every` steps and at each validation.

        Each record is already in the history, so what the caller adds to it is kept.
        """
        progress, config = self.progress, self.config
        clock = time.monotonic()
        while not progress.finished:
            sums: Counter[str] = Counter()
            began, waited = progress.seconds, 0.0
            while True:
                asked = time.monotonic()
                batch = next(batches)
                waited += time.monotonic() - asked
                sums.update(self.step(batch))
                if progress.step % every == 0 or self.validation_due:
                    break
            progress.seconds += (now := time.monotonic()) - clock
            clock = now
            # Workers' clocks differ, and all of them must stop at the same step.
            late = torch.tensor(progress.seconds >= max_seconds, device=self.device)
            out_of_time = _sum_over_workers({"late": late})["late"] > 0
            progress.finished = out_of_time or progress.step >= config.steps
            record = {
                "step": progress.step,
                **_means(sums),
                "learning_rate": self.optimiser.param_groups[0]["lr"],
                "seconds": progress.seconds,
                "data_wait": waited / (progress.seconds - began),
            }
            progress.history.append(record)
            yield record

    @property
    def validation_due(self) -> bool:
        step, config = self.progress.step, self.config
        return self.progress.finished or step >= config.steps or step % config.validate_every == 0

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> Record:
        """Mean measures over all workers' batches. Each worker must pass the same number."""
        self.objective.eval()
        sums: Counter[str] = Counter()
        for batch in batches:
            sums.update(_sum_over_workers(self._forward(self.objective, batch)))
        self.require_finite(sums["loss"], "validation loss")
        return _means(sums)

    def is_new_best(self, score: float) -> bool:
        """Note a validation score (higher is better), and finish if patience has run out."""
        progress = self.progress
        if progress.best_score is None or score > progress.best_score:
            progress.best_score, progress.best_step = score, progress.step
            progress.stale_validations = 0
            return True
        progress.stale_validations += 1
        if progress.stale_validations == self.config.patience:
            progress.finished = True
        return False
