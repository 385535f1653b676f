"""The training loop of every pretext task and of fine-tuning, on one process or under DDP."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, distributed, nn

from beatssl.common.machine import has_bfloat16
from beatssl.common.units import Array
from beatssl.errors import TrainingError
from beatssl.models.model import RhythmModel
from beatssl.training.average import MovingAverage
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
    if name not in ("auto", "fastest"):
        return None if name == "float32" else getattr(torch, name)
    if device.type != "cuda":
        return torch.bfloat16 if name == "fastest" and has_bfloat16() else None
    native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16


def autocast(precision: str, device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """The context in which a network runs at a `LoopConfig.precision`."""
    dtype = _half_precision(precision, device)
    return torch.autocast(device.type, dtype) if dtype else contextlib.nullcontext()


def _passes(batch: Batch, most: int) -> list[Batch]:
    count = min(most, len(next(iter(batch.values()))))
    return [{name: rows[n::count] for name, rows in batch.items()} for n in range(max(count, 1))]


def _added(parts: Sequence[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.stack([part[name].detach() for part in parts]).sum() for name in parts[0]}


def _optimiser(
    groups: list[dict[str, Any]], config: LoopConfig, device: torch.device
) -> torch.optim.Optimizer:
    rate, decay = config.learning_rate, config.weight_decay
    if config.optimiser == "muon":
        half = (
            config.precision == "fastest" and _half_precision("fastest", device) == torch.bfloat16
        )
        return Muon(groups, rate, decay, torch.bfloat16 if half else torch.float32)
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
        self._until = config.steps
        self.optimiser = _optimiser(objective.parameter_groups(), config, device)
        self._peaks = [group["lr"] for group in self.optimiser.param_groups]
        scaled = _half_precision(config.precision, device) == torch.float16
        self.scaler = torch.amp.GradScaler(device.type, enabled=scaled)
        self.average: MovingAverage | None = None
        """If set, it follows the model from step to step, and is saved in each checkpoint."""
        self._workers = distributed.get_world_size() if distributed.is_initialized() else 1
        self._seed = (seed, distributed.get_rank() if distributed.is_initialized() else 0)
        self._network: nn.Module = objective
        if self._workers > 1:
            ids = [device] if device.type == "cuda" else None
            self._network = nn.parallel.DistributedDataParallel(objective, device_ids=ids)

    def _forward(self, network: nn.Module, batch: Batch) -> dict[str, Tensor]:
        tensors = {name: torch.tensor(value, device=self.device) for name, value in batch.items()}
        with autocast(self.config.precision, self.device):
            return network(tensors)

    def _backward(self, batch: Batch) -> Record:
        """Leaves the gradient of the mean loss over all workers, and returns their sums."""
        passes, parts = _passes(batch, self.config.accumulate), []
        sums: Record = {}
        for rows in passes:
            # Workers exchange gradients only in the last pass.
            quiet = getattr(self._network, "no_sync", None) if rows is not passes[-1] else None
            with (quiet or contextlib.nullcontext)():
                parts.append(self._forward(self._network, rows))
                if len(parts) == 1:
                    sums = _sum_over_workers(parts[0])
                    self.require_finite(sums["loss"], "loss")
                    expected = max(sums["count"], 1) * self.config.accumulate
                # DDP averages gradients over the workers; undo that and divide by the global count.
                self.scaler.scale(parts[-1]["loss"] * self._workers / expected).backward()
        if self.config.accumulate > 1:  # only now is the true count known
            sums = _sum_over_workers(_added(parts))
            self.require_finite(sums["loss"], "loss")
            for weight in self.objective.parameters():
                if weight.grad is not None:
                    weight.grad *= expected / max(sums["count"], 1)
        return sums

    def step(self, batch: Batch) -> Record:
        """One optimiser step on this worker's share of a batch; the sums of all workers."""
        factor = self.config.rate_factor(self.progress.step)
        for group, peak in zip(self.optimiser.param_groups, self._peaks, strict=True):
            group["lr"] = peak * factor
        self._seed_dropout()
        self._network.train()
        self.optimiser.zero_grad()
        sums = self._backward(batch)
        self.scaler.unscale_(self.optimiser)
        norm = nn.utils.clip_grad_norm_(self.objective.parameters(), self.config.clip_norm)
        if not self.scaler.is_enabled():  # the scaler expects overflows, and skips those steps
            self.require_finite(float(norm), "gradient")
        self.scaler.step(self.optimiser)
        self.scaler.update()
        self.progress.step += 1
        if self.average:
            self.average.follow(self.objective.model, self.progress.step)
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
        self,
        batches: Iterator[Batch],
        every: int,
        max_seconds: float = math.inf,
        until: int | None = None,
    ) -> Iterator[Record]:
        """Train to the end, pausing with mean measures every `every` steps and at each validation.

        If the step `until` comes first, a validation is due there and the run ends.
        Each record is already in the history, so what the caller adds to it is kept.
        """
        progress, config = self.progress, self.config
        clock, self._until = time.monotonic(), min(until or config.steps, config.steps)
        while not progress.finished and (until is None or progress.step < until):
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
        step, every = self.progress.step, self.config.validate_every
        return self.progress.finished or step >= self._until or step % every == 0

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> Record:
        """Mean measures over all workers' batches. Each worker must pass the same number."""
        self.objective.eval()
        sums: Counter[str] = Counter()
        for batch in batches:
            passes = _passes(batch, self.config.accumulate)
            sums.update(
                _sum_over_workers(_added([self._forward(self.objective, p) for p in passes]))
            )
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
