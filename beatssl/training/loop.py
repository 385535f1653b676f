"""The training loop of every pretext task and of fine-tuning, on one process or under DDP."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from torch import Tensor, distributed, nn

from beatssl.common.machine import default_device, has_bfloat16
from beatssl.errors import TrainingError
from beatssl.models.model import RhythmModel
from beatssl.training import transfer
from beatssl.training.average import MovingAverage
from beatssl.training.config import LoopConfig, PretrainConfig
from beatssl.training.muon import Muon
from beatssl.training.tally import Skips, Tally, require_finite, sum_over_workers
from beatssl.training.transfer import Batch, Passes

Record = dict[str, float]


class Objective(nn.Module):
    """Wraps a model with its loss. Subclass it and define `forward` for a new pretext task.

    `forward(batch)` returns sums over the batch's terms: `loss`, any further measures, and
    `count`, the number of terms. The loop divides by the count of all workers together, so the
    gradient does not depend on how a batch is shared out.

    To keep a GPU busy, `forward` should read no tensor's value, as `item` and `tolist` do.
    """

    on_host: ClassVar[tuple[str, ...]] = ()
    """The entries of a batch that stay on the CPU, where reading them costs nothing."""
    equal_shares: bool = False
    """Whether every worker is known to have the same number of examples in each batch."""

    def __init__(self, model: RhythmModel) -> None:
        super().__init__()
        self.model = model

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the optimiser's groups. One without `lr` takes the loop's learning rate."""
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
    return torch.device(default_device())


def half_precision(name: str, device: torch.device) -> torch.dtype | None:
    """Return the type that a `LoopConfig.precision` computes in, or None for float32."""
    if name not in ("auto", "fastest"):
        return None if name == "float32" else getattr(torch, name)
    if device.type != "cuda":
        return torch.bfloat16 if name == "fastest" and has_bfloat16() else None
    native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16


def autocast(precision: str, device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Return the context in which a network runs at a `LoopConfig.precision`."""
    dtype = half_precision(precision, device)
    return torch.autocast(device.type, dtype) if dtype else contextlib.nullcontext()


def _optimiser(
    groups: list[dict[str, Any]], config: LoopConfig, device: torch.device
) -> torch.optim.Optimizer:
    rate, decay = config.learning_rate, config.weight_decay
    if config.optimiser == "muon":
        half = config.precision == "fastest" and half_precision("fastest", device) == torch.bfloat16
        dtype = torch.bfloat16 if half else torch.float32
        return Muon(groups, rate, decay, dtype, fused=transfer.is_asynchronous(device))
    return torch.optim.AdamW(groups, lr=rate, weight_decay=decay, fused=True)


@contextlib.contextmanager
def _explaining_compiler_failures() -> Iterator[None]:
    from torch._dynamo.exc import TorchDynamoException  # slow to import

    try:
        yield
    except TorchDynamoException as error:
        cause = " ".join(str(error).strip().splitlines()[:2])
        raise TrainingError(f"torch.compile failed ({cause}); set compile to false") from error


def _advice(config: LoopConfig, device: torch.device) -> str:
    """Say what may rescue a run that has diverged. A resumed run accepts each of these."""
    if isinstance(config, PretrainConfig):
        section, lower = "pretrain", "a lower learning rate (pretrain.learning_rate)"
    else:
        section, lower = "finetune", "a lower learning rate in another folder"
    half = half_precision(config.precision, device) is not None
    return f"run this again with {f'{section}.precision=float32, or with ' * half}{lower}"


def _means(sums: Mapping[str, float]) -> Record:
    return {name: sums[name] / max(sums["count"], 1) for name in sums if name != "count"}


class Loop:
    """Trains an objective with an optimiser, a schedule and a precision. The caller drives it.

    Between two records of `run`, the host only queues work for a GPU and never waits for it.
    """

    def __init__(
        self, objective: Objective, config: LoopConfig, device: torch.device, seed: int = 0
    ) -> None:
        if device.type == "cuda" and device.index is None:  # other threads have other defaults
            device = torch.device("cuda", torch.cuda.current_device())
        self.objective = objective.to(device)
        self.config = config
        self.device = device
        self.progress = Progress()
        self._until = config.steps
        self.optimiser = _optimiser(objective.parameter_groups(), config, device)
        self._peaks = [group["lr"] for group in self.optimiser.param_groups]
        scaled = half_precision(config.precision, device) == torch.float16
        self.scaler = torch.amp.GradScaler(device.type, enabled=scaled)
        self._skips, self._advice = Skips(), _advice(config, device)
        norms = (m for m in objective.modules() if getattr(m, "track_running_stats", False))
        self._statistics = [buffer for norm in norms for buffer in norm.buffers()]
        self.average: MovingAverage | None = None
        """If set, it follows the model from step to step, and is saved in each checkpoint."""
        self._workers = distributed.get_world_size() if distributed.is_initialized() else 1
        self._seed = (seed, distributed.get_rank() if distributed.is_initialized() else 0)
        # Both wrappers leave `objective` as it is, so a checkpoint's keys depend on neither.
        self._network: Any = objective
        if self._workers > 1:  # given `device_ids`, it would move what must stay on the host
            self._network = nn.parallel.DistributedDataParallel(objective)
        if config.compile:
            self._network = torch.compile(self._network)

    def _staged(self, batch: Batch) -> Passes:
        return transfer.staged(batch, self.config.accumulate, self.device)

    def _forward(self, network: nn.Module, rows: Mapping[str, Tensor]) -> dict[str, Tensor]:
        stay, queued = self.objective.on_host, transfer.is_asynchronous(self.device)
        tensors = {
            name: value if name in stay else value.to(self.device, non_blocking=queued)
            for name, value in rows.items()
        }
        with autocast(self.config.precision, self.device):
            return network(tensors)

    def _backward(self, passes: Passes) -> dict[str, Tensor]:
        """Compute the gradient of the mean loss over all workers, and return their sums."""
        parts = []
        for rows in passes:
            # Workers exchange gradients only in the last pass.
            quiet = getattr(self._network, "no_sync", None) if rows is not passes[-1] else None
            with (quiet or contextlib.nullcontext)():
                parts.append(self._forward(self._network, rows))
                if len(parts) == 1:
                    sums = sum_over_workers(parts)
                    expected = sums["count"].clamp(min=1) * self.config.accumulate
                # DDP averages gradients over the workers; undo that and divide by the global count.
                self.scaler.scale(parts[-1]["loss"] * self._workers / expected).backward()
        if self.config.accumulate > 1:  # only now is the true count known
            sums = sum_over_workers(parts)
            gradients = [w.grad for w in self.objective.parameters() if w.grad is not None]
            torch._foreach_mul_(gradients, expected / sums["count"].clamp(min=1))
        return sums

    def step(self, batch: Batch) -> Record:
        """Take one optimiser step on this worker's share of a batch, and return all workers' sums.

        It waits for a GPU to give those sums, which `run` does only once for each record.
        """
        self._step(self._staged(batch), tally := Tally(advice=self._advice))
        return tally.read()

    def _step(self, passes: Passes, tally: Tally) -> None:
        factor = self.config.rate_factor(self.progress.step)
        for group, peak in zip(self.optimiser.param_groups, self._peaks, strict=True):
            group["lr"] = peak * factor
        self._seed_dropout()
        self._network.train()
        self.optimiser.zero_grad()
        statistics = [buffer.clone() for buffer in self._statistics]
        with _explaining_compiler_failures() if self.config.compile else contextlib.nullcontext():
            sums = self._backward(passes)
        self.scaler.unscale_(self.optimiser)
        norm = nn.utils.clip_grad_norm_(self.objective.parameters(), self.config.clip_norm)
        scaled = self.scaler.is_enabled()  # the scaler expects overflows, and skips those steps
        tally.add(self.progress.step + 1, sums, None if scaled else norm)
        bad = ~(sums["loss"] + (0 if scaled else norm)).isfinite()
        for buffer, before in zip(self._statistics, statistics, strict=True):
            buffer.copy_(torch.where(bad, before, buffer))
        if not (queued := transfer.is_asynchronous(self.device)):
            tally.read()
        elif not scaled:  # a fused optimiser skips the step, and the next record counts it
            vars(self.optimiser)["found_inf"] = bad.float()
        if queued or scaled or not bad:
            self.scaler.step(self.optimiser)
        self.scaler.update()
        self.progress.step += 1
        if self.average:
            self.average.follow(self.objective.model, self.progress.step)

    def _seed_dropout(self) -> None:
        """Seed torch by the step, so that a resumed run draws what an unbroken one would."""
        seed = hash((*self._seed, self.progress.step)) % 2**63
        torch.default_generator.manual_seed(seed)
        if self.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def require_finite(self, value: float, what: str) -> None:
        require_finite(value, what, self.progress.step + 1, self._advice)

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
        A step that is not finite is skipped, and too many of them raise `TrainingError`.
        At each record, the loop has taken just one batch for each step.
        """
        progress, config = self.progress, self.config
        clock, self._until = time.monotonic(), min(until or config.steps, config.steps)
        while not progress.finished and (until is None or progress.step < until):
            began = progress.seconds
            means, waited = self._steps_to_record(batches, every)
            progress.seconds += (now := time.monotonic()) - clock
            clock = now
            # Workers' clocks differ, and all of them must stop at the same step.
            late = torch.tensor(progress.seconds >= max_seconds, device=self.device)
            out_of_time = bool(sum_over_workers([{"late": late}])["late"])
            progress.finished = out_of_time or progress.step >= config.steps
            record = {
                "step": progress.step,
                **means,
                "learning_rate": self.optimiser.param_groups[0]["lr"],
                "seconds": progress.seconds,
                "data_wait": waited / (progress.seconds - began),
            }
            progress.history.append(record)
            yield record

    def _steps_to_record(self, batches: Iterator[Batch], every: int) -> tuple[Record, float]:
        """Train up to the next record; return the means and the seconds spent waiting for data."""
        step, tally, waited = self.progress.step, Tally("loss", self._advice, self._skips), 0.0
        periods = (every, self.config.validate_every)
        count = max(min(self._until - step, *(period - step % period for period in periods)), 1)
        coming = transfer.prefetched(lambda: self._staged(next(batches)), count, self.device)
        with contextlib.closing(coming):
            asked = time.monotonic()
            for passes in coming:
                waited += time.monotonic() - asked
                self._step(passes, tally)
                asked = time.monotonic()
        if not (means := _means(tally.read())):  # every step was skipped, so the loss stands
            if not self.progress.history:
                self._skips.give_up(self._advice)
            means = {"loss": self.progress.history[-1]["loss"]}
        return means | ({"skipped_steps": tally.skipped} if tally.skipped else {}), waited

    @property
    def validation_due(self) -> bool:
        step, every = self.progress.step, self.config.validate_every
        return self.progress.finished or step >= self._until or step % every == 0

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> Record:
        """Return the mean measures over all workers' batches. Each must pass the same number."""
        self.objective.eval()
        tally = Tally("validation loss", self._advice)
        for batch in batches:
            parts = [self._forward(self.objective, rows) for rows in self._staged(batch)]
            tally.add(self.progress.step + 1, sum_over_workers(parts))
        return _means(tally.read())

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
