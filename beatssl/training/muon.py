"""The Muon optimiser (Jordan et al. 2024), scaled to share Adam's rates (Liu et al. 2025)."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_SMALLEST_SIDE = 16  # a thinner matrix, such as a head's, is left to Adam
_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.7750, 2.0315)  # five rounds take every singular value to about 1
_ADAM_RMS = 0.2  # of a typical update


def orthogonalised(matrices: Tensor) -> Tensor:
    """`(count, rows, columns)` with the same singular vectors, and singular values near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-12)
    linear, cubic, quintic = _QUINTIC
    for _ in range(5):
        gram = x @ x.mT
        x = x.baddbmm(gram.baddbmm(gram, gram, beta=cubic, alpha=quintic), x, beta=linear)
    return x


def _is_matrix(weight: Tensor) -> bool:
    return weight.ndim > 1 and min(len(weight), weight[0].numel()) >= _SMALLEST_SIDE


class Muon(torch.optim.AdamW):
    """Weight matrices step along their orthogonalised momentum; all else follows AdamW."""

    def __init__(
        self,
        groups: Iterable[dict[str, Any]],
        lr: float,
        weight_decay: float,
        dtype: torch.dtype = torch.float32,
        fused: bool = False,
    ) -> None:
        """`dtype` is that in which updates are orthogonalised.

        If `fused`, it does as torch's fused optimisers do for a `GradScaler`: the device itself
        skips a step when the tensor `found_inf` is 1, so the host need not read that.
        """
        super().__init__(groups, lr=lr, weight_decay=weight_decay, foreach=not fused, fused=fused)
        self._dtype = dtype

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        skip = getattr(self, "found_inf", None)
        for group in self.param_groups:
            by_shape = defaultdict(list)
            for weight in group["params"]:
                if weight.grad is not None and _is_matrix(weight):
                    by_shape[weight.shape].append(weight)
            for weights in by_shape.values():
                momenta = torch.stack([self._look_ahead(w, skip) for w in weights])
                updates = orthogonalised(momenta.to(self._dtype)).to(momenta.dtype)
                size = group["lr"] * _ADAM_RMS * max(updates.shape[1:]) ** 0.5
                decay = group["lr"] * group["weight_decay"]
                if skip is not None:
                    updates, decay = updates * (1 - skip), decay * (1 - skip)
                kept = 1 - decay
                for weight, update in zip(weights, updates, strict=True):
                    weight.mul_(kept)
                    weight.sub_(update.reshape(weight.shape), alpha=size)
                    weight.grad = None  # so that AdamW passes over it
        return super().step(closure)

    def _look_ahead(self, weight: Tensor, skip: Tensor | None) -> Tensor:
        assert weight.grad is not None
        if not (state := self.state[weight]):
            state |= {"step": torch.zeros(()), "momentum": torch.zeros_like(weight)}
        scale = getattr(self, "grad_scale", None)
        gradient = weight.grad if scale is None else weight.grad / scale
        if skip is not None:  # the momentum then stays as it is
            gradient = torch.where(skip.bool(), state["momentum"], gradient)
        state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        return gradient.lerp(state["momentum"], _MOMENTUM).flatten(1)
