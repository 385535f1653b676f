"""Random access to the segments of a store."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Array, Uri
from beatssl.store.ledger import Ledger
from beatssl.store.pages import read_arrays
from beatssl.store.parts import IO_THREADS, read_layout

_READ_AT_ONCE = 128


@dataclass(frozen=True)
class SegmentIndex:
    """Reads a store's segments by number, in order of content and time.

    The order does not depend on how the segments were written.
    """

    parts: list[tuple[Uri, tuple[str, ...]]]
    """Each part's path, and the names of its arrays."""
    places: Array
    """`(segments, 3)`: the part, and the offset and length of the segment's bytes in it."""
    copied: bool = False
    """Whether each machine keeps copies of remote parts, as suits those that are read often."""

    @classmethod
    def of(cls, ledger: Ledger, digests: Container[str]) -> Self:
        """Index the segments of the files that have these digests."""
        return cls.of_each(ledger, [digests])[0]

    @classmethod
    def of_each(cls, ledger: Ledger, groups: Sequence[Container[str]]) -> list[Self]:
        """Build an index for each group of digests."""
        rows, indexes = ledger.rows(), []
        parts = [(storage.join(ledger.folder, name), arrays) for name, arrays in rows.parts]
        for group in groups:
            counts = (o.digest in group and o.file.path in ledger.outcomes for o in rows.files)
            members = np.fromiter(counts, bool)
            places = rows.table[members[rows.table[:, 0]], 1:]
            used, places[:, 0] = np.unique(places[:, 0], return_inverse=True)
            indexes.append(cls([parts[part] for part in used], places))
        return indexes

    @classmethod
    def of_parts(cls, paths: Sequence[Uri], *, copied: bool = False) -> Self:
        """Index every row of some parts, in their order."""
        parts, places = [], [np.zeros((0, 3), np.int64)]
        with IOPool(IO_THREADS) as pool:
            for part, layout in enumerate(pool.map(read_layout, paths)):
                parts.append((paths[part], layout.arrays))
                places.append(np.array([(part, *span) for span in layout.spans], np.int64))
        return cls(parts, np.concatenate(places), copied)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: int) -> dict[str, Array]:
        part, offset, length = self.places[index].tolist()
        path, names = self.parts[part]
        return read_arrays(path, names, offset, length, copied=self.copied)

    @property
    def is_remote(self) -> bool:
        return any(storage.is_remote(path) for path, _ in self.parts[:1])

    def sample(self, count: int, seed: int) -> list[dict[str, Array]]:
        """Read up to `count` different segments, chosen at random."""
        return list(self.lazy_sample(count, seed))

    def lazy_sample(self, count: int, seed: int) -> "LazySegments":
        """Choose the same segments as `sample`, but read each only when it is used."""
        picks = np.random.default_rng(seed).permutation(len(self))[:count]
        return LazySegments(SegmentIndex(self.parts, self.places[picks]))


class LazySegments(Sequence[dict[str, Array]]):
    """A sequence of segments that reads each on demand and keeps none."""

    def __init__(self, index: SegmentIndex) -> None:
        self._index = index

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, place: int | slice) -> Any:
        if isinstance(place, slice):
            return LazySegments(SegmentIndex(self._index.parts, self._index.places[place]))
        return self._index[place]

    def __iter__(self) -> Iterator[dict[str, Array]]:
        if not self._index.is_remote:  # threads only slow down reading from a disk
            yield from map(self._index.__getitem__, range(len(self)))
            return
        for first in range(0, len(self), _READ_AT_ONCE):
            with IOPool(IO_THREADS) as pool:
                numbers = range(len(self))[first : first + _READ_AT_ONCE]
                segments = list(pool.map(self._index.__getitem__, numbers))
            yield from segments
