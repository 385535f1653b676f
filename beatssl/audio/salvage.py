"""Decoding what is left of a damaged file, with silence in the place of what is lost.

PyAV 18 alone would move the beats: in an 8 s MP3 with a fifth of its bytes spoilt, it gives all
the later sound 1.6 s early. So MP3 and Ogg are decoded one unbroken stretch at a time.
"""

import contextlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from beatssl.audio import libav
from beatssl.audio.containers import mpeg, ogg_pages
from beatssl.audio.containers.byte_view import ByteView
from beatssl.audio.containers.excerpt import excerpt
from beatssl.audio.faults import Fault
from beatssl.audio.shaping import BLOCK_FRAMES, LOUDEST, Block
from beatssl.audio.timeline import LONGEST_GAP
from beatssl.common.units import Seconds

Timed = tuple[Seconds, Block]
"""A block, after the time at which it starts."""


def blocks(file: BinaryIO) -> Iterator[Block]:
    """Decode as much of `file` as can be read, each part at its own time."""
    view = ByteView(file)
    start = mpeg.skip_tags(view)
    if view.read(0, 4) == b"OggS":
        recordings = [_ogg(view, link) for link in ogg_pages.links(view)]
    elif mpeg.starts_mp3(view, start):
        recordings = [_mp3(view, start)]
    else:
        recordings = [libav.surviving_blocks(excerpt(view, range(view.size)), None)]
    for recording in recordings:
        for samples, rate in _in_place(recording):
            yield np.where(np.abs(samples) <= LOUDEST, samples, np.float32(0)), rate


def _ogg(view: ByteView, link: ogg_pages.Link) -> Iterator[Timed]:
    """Decode each run of pages by itself. Over a hole, FFmpeg would misplace a page of sound."""
    origin = None if link.begins_whole else 0.0  # a recording of a broadcast does not start at 0
    for run in link.runs:
        with contextlib.suppress(Fault):
            for time, block in libav.surviving_blocks(excerpt(view, link.headers, run), "ogg"):
                origin = time if origin is None else origin
                yield time - origin, block


def _mp3(view: ByteView, start: int) -> Iterator[Timed]:
    """Decode each run of frames by itself. An MP3 has no timestamps to say what a hole held."""
    for time, run in mpeg.runs(view, start):
        with contextlib.suppress(Fault):
            for offset, block in libav.surviving_blocks(excerpt(view, run), "mp3"):
                yield time + offset, block


def _in_place(timed: Iterable[Timed]) -> Iterator[Block]:
    """Join blocks from time 0 on, with silence between them and without their overlaps."""
    now = 0.0
    for time, (samples, rate) in timed:
        if time - now > LONGEST_GAP:
            return
        gap = round((time - now) * rate)
        for done in range(0, gap, BLOCK_FRAMES):
            yield np.zeros((len(samples), min(BLOCK_FRAMES, gap - done)), np.float32), rate
        if gap + samples.shape[1] > 0:
            yield samples[:, max(-gap, 0) :], rate
            now += (gap + samples.shape[1]) / rate
