"""The decoders that fine-tuning chooses among, and what they take from the labels."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from beatssl.corpora import LabelledTrack
from beatssl.corpora.annotations import Annotation
from beatssl.decoding import DecoderConfig, bar_metres
from beatssl.decoding.config import OWN_SETTINGS
from beatssl.errors import ConfigError

_STIFFNESS_FACTORS = (1 / 8, 1 / 3, 2.5)
_TEMPO_MARGIN = 1.15
_STRAY_SHARE = 0.1  # of the tracks may have a tempo or a metre for which the decoder has no room
_SLOWEST, _FASTEST = 20.0, 480.0
_SHARE_OF_BARS = 1 / 3  # of a track, for a metre to be more than a ritardando or an odd bar
_MOST_METRES = 8  # each costs a search
_TRACKS_TO_NARROW = 3


def with_tempo_range(
    decoder: DecoderConfig, tracks: Sequence[LabelledTrack], free: Collection[str], *, tight: bool
) -> DecoderConfig:
    """Give `decoder` a tempo range with room for the annotated tempi; if `tight`, for little else.

    Only those of `min_bpm` and `max_bpm` that are in `free` change.
    """
    intervals = [np.diff(track.annotation.times) for track in tracks if track.has_beats]
    shares = [0.9, 0.5, 0.25, 0.1]
    spans = [60 / np.quantile(i[i > 0], shares) for i in intervals if (i > 0).any()]
    if not spans:
        return decoder
    slow, usual, short_beats, fast = np.transpose(spans)
    low, high = decoder.min_bpm, decoder.max_bpm
    if "min_bpm" in free and (tight or np.mean(usual < low) > _STRAY_SHARE):
        low = max(math.floor(slow.min() / _TEMPO_MARGIN), _SLOWEST)
    if "max_bpm" in free and (tight or np.mean(short_beats > high) > _STRAY_SHARE):
        high = min(math.ceil(fast.max() * _TEMPO_MARGIN), _FASTEST)
    return decoder.changed({"min_bpm": low, "max_bpm": high}) if low < high else decoder


@functools.lru_cache(maxsize=8192)
def _metres_of(annotation: Annotation) -> list[int | str]:
    times, positions = annotation.times, annotation.positions
    bars = Counter([] if positions is None else bar_metres(times, positions))
    return [metre for metre, count in bars.items() if count >= _SHARE_OF_BARS * bars.total()]


def in_shared_metres(tracks: Sequence[LabelledTrack]) -> list[LabelledTrack]:
    """Keep the tracks whose metres the other tracks would teach too."""
    counts = Counter(metre for track in tracks for metre in _metres_of(track.annotation))
    return [t for t in tracks if all(counts[metre] > 1 for metre in _metres_of(t.annotation))]


def with_metres(
    decoder: DecoderConfig, tracks: Sequence[LabelledTrack], *, only: bool
) -> DecoderConfig:
    """Give `decoder` the annotated metres and groupings beside its own or, if `only`, alone."""
    each = [metres for track in tracks if (metres := _metres_of(track.annotation))]
    counts = Counter(metre for metres in each for metre in metres)
    found = [metre for metre, _ in counts.most_common(_MOST_METRES)]
    own = list(decoder.metres)
    strays = sum(not {*metres} <= {*own} for metres in each)
    if not found or not (only or strays > _STRAY_SHARE * len(each)):
        return decoder
    metres = found if only else list(dict.fromkeys(own + found))
    return decoder.overridden({"name": decoder.name, "beats_per_bar": metres})


class DecoderChoice(NamedTuple):
    """Says how to make a decoder from the starting model's and from labelled tracks."""

    name: str | None = None
    metres: Literal["kept", "added", "only"] = "added"
    tight: bool = False
    stiffness: float = 1.0
    """A factor on `transition_lambda`."""

    def decoder(
        self,
        start: DecoderConfig,
        tracks: Sequence[LabelledTrack],
        free: Collection[str],
        fps: float,
        lenders: Sequence[LabelledTrack] = (),
    ) -> DecoderConfig:
        """Make the decoder, in which only the settings in `free` follow the labels.

        It takes the metres of `lenders` too, but not their tempi.
        """
        decoder = start.overridden({"name": self.name or start.name})
        if self.name == "peaks":  # it keeps what another decoder would need, should a user ask
            decoder = start.changed({"name": "peaks"})
        if self.stiffness != 1:
            stiffness = round(decoder.transition_lambda * self.stiffness)
            decoder = decoder.changed({"transition_lambda": stiffness})
        if "beats_per_bar" in free and self.metres != "kept":
            with contextlib.suppress(ConfigError):  # this decoder takes no groupings
                decoder = with_metres(decoder, [*tracks, *lenders], only=self.metres == "only")
        ranged = with_tempo_range(decoder, tracks, free, tight=self.tight)
        try:
            ranged.interval_range(fps)
        except ConfigError:  # the frame rate cannot hold these tempi
            return decoder
        return ranged

    def others(
        self, field: str, start: DecoderConfig, free: Collection[str], tracks: int
    ) -> list[Self]:
        """List the choices that differ from this one in `field`, and are worth trying."""
        name, enough = self.name or start.name, tracks >= _TRACKS_TO_NARROW
        searches = name != "peaks"
        values: Mapping[str, tuple[object, Sequence[Any]]] = {
            "name": (enough and "name" in free, sorted({"flexible", "peaks"} - {name})),
            "metres": (enough and searches and "beats_per_bar" in free, ["kept", "only"]),
            "tight": (enough and searches and {"min_bpm", "max_bpm"} & {*free}, [True]),
            "stiffness": (
                "transition_lambda" in OWN_SETTINGS[name] and "transition_lambda" in free,
                _STIFFNESS_FACTORS,
            ),
        }
        applies, options = values[field]
        return [self._replace(**{field: value}) for value in options] if applies else []
