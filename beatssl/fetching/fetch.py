"""Fills each source's folder, several pieces at a time, and keeps count of what is finished.

While an archive is unfinished, a mark in its folder keeps the other commands out. A finished
one has a receipt, which lists its files.
"""

import contextlib
import functools
import os
import posixpath
import re
import shutil
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, field

from beatssl.common import progress, storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, StorageError
from beatssl.fetching import UNFINISHED
from beatssl.fetching.sources import Archive, Source
from beatssl.fetching.unpacking import Piece, Sizes, Tick, pieces_of, unpack

_RECEIPTS, _IDENTITY = ".fetched", "source.json"
_HALF_WRITTEN = re.compile(r"\.[0-9a-f]{32}\.partial$")
_MB = 10**6


def _record(folder: Uri, name: str) -> Uri:
    out, source = posixpath.split(folder)
    return storage.join(out, _RECEIPTS, source, name)


def _identity(source: Source) -> dict[str, list[int]]:
    """Tell a source's archives from others of the same names, whatever server they are on."""
    packed = (archive for archive in source.archives if archive.kind != "file")
    return {archive.name: [archive.size, zlib.crc32(archive.parts[0].head)] for archive in packed}


@dataclass
class Order:
    """An archive that is yet to be unpacked into `folder`, and how far that has come."""

    source: Source
    archive: Archive
    folder: Uri
    present: Sizes
    files: Sizes = field(default_factory=dict)
    pieces_left: int = 0
    failure: str = ""

    @property
    def mark(self) -> Uri:
        return storage.join(self.folder, posixpath.basename(self.archive.name) + UNFINISHED)

    @property
    def receipt(self) -> Uri:
        return _record(self.folder, f"{self.archive.name}.json")

    def is_done(self) -> bool:
        if posixpath.basename(self.mark) in self.present or not storage.is_file(self.receipt):
            return False
        receipt = storage.read_json(self.receipt)
        is_checked = self.archive.checksum in ("", receipt["checksum"])
        return is_checked and receipt["files"].items() <= self.present.items()

    def finish(self) -> None:
        storage.write_json(self.receipt, {"checksum": self.archive.checksum, "files": self.files})
        storage.remove(self.mark)


def orders_of(source: Source, out: Uri) -> list[Order]:
    """List the archives of a source that are not yet whole in its folder under `out`."""
    folder = storage.join(storage.absolute(out), source.name)
    present = {entry.path[len(folder) + 1 :]: entry.size for entry in storage.walk(folder)}
    if not all(name.endswith(UNFINISHED) or _HALF_WRITTEN.search(name) for name in present):
        known = _record(folder, _IDENTITY)
        if not storage.is_file(known) or storage.read_json(known) != _identity(source):
            raise ConfigError(f"{folder}: holds files from elsewhere; move them, or change --out")
    orders = (Order(source, archive, folder, present) for archive in source.archives)
    return [order for order in orders if not order.is_done()]


def _require_room(orders: Sequence[Order], out: Uri) -> None:
    begun = {order.folder: sum(order.present.values()) for order in orders}
    needed = sum(order.archive.size for order in orders) - sum(begun.values())
    os.makedirs(out, exist_ok=True)
    if needed > (free := shutil.disk_usage(out).free):
        raise ConfigError(
            f"{out}: {orders[-1].archive.name} does not fit: the archives need at least "
            f"{needed // _MB:,} MB, and the disk has {free // _MB:,} MB free"
        )


def _begin(order: Order, tick: Tick) -> list[Piece]:
    pieces = pieces_of(order.archive, order.folder, order.present, tick)
    storage.write_text(order.mark, "Run the same `beatssl fetch` again to finish this folder.\n")
    order.pieces_left = len(pieces)
    return pieces


def fetch(
    orders: Sequence[Order],
    out: Uri,
    connections: int,
    work: Callable[[Piece, Tick], Sizes] = unpack,
) -> list[str]:
    """Carry out the orders, and return a line for each archive that failed.

    The other archives go on after a bad one, but not after a server or bucket has gone silent.
    """
    if not storage.is_remote(out):
        _require_room(orders, storage.absolute(out))
    for folder, order in {order.folder: order for order in orders}.items():
        storage.write_json(_record(folder, _IDENTITY), _identity(order.source))
        left_over = filter(_HALF_WRITTEN.search, order.present)
        storage.remove_all(storage.join(folder, name) for name in left_over)
    stop, lock, arrived = threading.Event(), threading.Lock(), dict[int, int]()

    def tick(piece: Piece | None, count: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        if piece:
            arrived[id(piece)] = min(arrived[id(piece)] + count, piece.size)

    @contextlib.contextmanager
    def noting_failure(order: Order) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except DataError as error:
            order.failure = order.failure or f"{order.archive.name}: {error}"

    def run(order: Order, piece: Piece) -> None:
        with noting_failure(order):
            files = work(piece, functools.partial(tick, piece))
            with lock:
                arrived[id(piece)] = piece.size
                order.files |= files
                order.pieces_left -= 1
                if not order.pieces_left:
                    order.finish()

    tasks = []
    for order in orders:
        with noting_failure(order):
            tasks += [(order, piece) for piece in _begin(order, functools.partial(tick, None))]
            if not order.pieces_left:
                order.finish()
    arrived |= {id(piece): 0 for _, piece in tasks}
    total = sum(piece.size for _, piece in tasks)
    with progress.bar("Fetching, in MB", total // _MB) as advance, IOPool(connections) as pool:
        try:
            waiting = {pool.submit(run, *task) for task in tasks}
            while waiting:
                done, waiting = futures.wait(waiting, 0.5, futures.FIRST_EXCEPTION)
                for future in done:
                    future.result()
                advance(sum(arrived.values()) // _MB, "")
        finally:
            stop.set()
    return [order.failure for order in orders if order.failure]
