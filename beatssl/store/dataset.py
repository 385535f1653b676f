"""A store as a dataset for a training loop of one's own. It imports neither torch nor Ray."""

import atexit
import contextlib
import os
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beatssl.common import storage
from beatssl.common.settings import suggest
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Array, Uri
from beatssl.errors import ConfigError
from beatssl.pipeline.view import View
from beatssl.store import sharing
from beatssl.store.index import SegmentIndex
from beatssl.store.ledger import Ledger
from beatssl.store.parts import IO_THREADS
from beatssl.store.store import Store
from beatssl.store.stored import marked_test_in


def _padded(array: Array, shape: Sequence[int]) -> Array:
    if array.shape == tuple(shape):
        return array
    whole = np.full(shape, {"i": -1, "f": np.nan}.get(array.dtype.kind, 0), array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole


@dataclass(frozen=True, eq=False, repr=False)
class StoreDataset:
    """The segments of one view of a store, in a fixed order. `open_store` makes one."""

    key: str
    """The view's folder in the store."""
    settings: dict[str, Any]
    """The view's settings, such as `features` and `segment_seconds`."""
    index: SegmentIndex

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, number: int) -> dict[str, Array]:
        """Read one segment, as a dict of arrays.

        `features` is float16 dB: `(frames, bands)`, or `(frames, 2, bands)` for stems.
        """
        return self.index[number]

    def __getitems__(self, numbers: Sequence[int]) -> list[dict[str, Array]]:
        """Read the segments of a `DataLoader`'s batch, ready to be stacked.

        Arrays whose length varies are padded to the longest: integers with -1, floats with NaN.
        """
        if self.index.is_remote:
            with IOPool(IO_THREADS) as pool:
                segments = list(pool.map(self.__getitem__, numbers))
        else:
            segments = [self[number] for number in numbers]
        for name in segments[0] if segments else ():
            shape = np.max([segment[name].shape for segment in segments], axis=0).tolist()
            for segment in segments:
                segment[name] = _padded(segment[name], shape)
        return segments

    def __repr__(self) -> str:
        return f"<StoreDataset {self.key}: {len(self)} segments>"


def _chosen_key(store: Store, view: str | None) -> str:
    views = store.views
    keys = [key for key, settings in views.items() if view in (None, key, settings["name"])]
    if len(keys) > 1:  # deleting a view's folder leaves its entry behind
        keys = [key for key in keys if storage.is_dir(storage.join(store.folder, key))] or keys
    if not keys:
        raise ConfigError(f"{store.folder}: has no view '{view}'; {suggest(str(view), views)}")
    if len(keys) > 1:
        raise ConfigError(
            f"{store.folder}: has several views; choose one of {', '.join(keys)} with view="
        )
    return keys[0]


def open_store(store: Uri | os.PathLike[str], view: str | View | None = None) -> StoreDataset:
    """Open the segments that `beatssl prepare` wrote, as a dataset.

    `store` is a local folder, or an `s3://` or `gs://` address. If the store has several views,
    `view` chooses one: a name such as `pulse`, a key such as `pulse-4906507e`, or a job's `view`.

    The result has `len()`, and `[i]` gives a dict of arrays whose `features` is a float16 dB
    spectrogram, `(frames, bands)`. It suits a torch `DataLoader`, with or without workers. Raises
    `ConfigError` if there is no such store or view, and `DataError` if it is unfinished.

        segments = beatssl.open_store("stores/mine")
        loader = DataLoader(segments, batch_size=8, shuffle=True, num_workers=2)
    """
    opened = Store(storage.absolute(store))
    if not opened.views:
        raise ConfigError(f"{opened.folder}: not a store; make one with `beatssl prepare`")
    with contextlib.ExitStack() as stack:
        stack.enter_context(sharing.reading(opened.folder))
        if isinstance(view, View):
            key, ledger = view.key, opened.ledger(view, as_settled=True)
        else:
            key = _chosen_key(opened, view)
            ledger = Ledger(storage.join(opened.folder, key), as_settled=True)
        ledger.require_ready()
        digests = {outcome.digest for outcome in ledger.outcomes.values()}
        index = SegmentIndex.of(ledger, digests - {*marked_test_in(ledger).values()})
        release = weakref.finalize(index, stack.pop_all().close)
    atexit.register(release)  # ahead of pyarrow's own exit, after which it reaches no bucket
    return StoreDataset(key, opened.views[key], index)
