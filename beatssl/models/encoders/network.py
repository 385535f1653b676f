"""The base class of the torch half of an encoder."""

from torch import Tensor, nn


class Network(nn.Module):
    """Maps standardised `(batch, frames, bands)` to `depth` tensors `(batch, frames, width)`.

    `forward` returns them as a list, the last layer last. It must take any number of frames.
    """

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.width = width
        self.depth = depth

    def tempo_axis(self) -> Tensor | None:
        """The tempo that each unit of the last layer stands for, if they stand for tempi."""
        return None
