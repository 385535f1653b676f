"""The labelled sets that models are compared on, each written as `FOLDER[:OPTION,...]`.

The options are the splits to take, and `untrimmed`, which scores the first 5 s too.
"""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from beatssl.common import storage
from beatssl.common.invisible import trimmed
from beatssl.common.settings import suggest
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack, policy
from beatssl.errors import ConfigError, LabelError
from beatssl.evaluation.labelled_data import labelled_share, load_tracks, overrun
from beatssl.evaluation.protocols import Tracks, marked
from beatssl.evaluation.scoring import all_scores, track_rows
from beatssl.models.spec import Task
from beatssl.rhythm import Rhythm

POOLED = "pooled"
"""The name under which results hold all sets together."""
_SPLITS = ("train", "val", "test", "all")
_UNTRIMMED = "untrimmed"


def _words(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(trimmed(word) for word in text.replace("+", ",").split(",")))


class SetChoice(NamedTuple):
    """Names a labelled set, the splits to take of it, and whether its first 5 s are left out."""

    path: Uri
    splits: tuple[str, ...] = ()
    trim: bool = True

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `FOLDER[:OPTION,...]`. Any other colon is part of the folder's name.

        >>> SetChoice.parse("data/gtzan:train+val")
        SetChoice(path='data/gtzan', splits=('train', 'val'), trim=True)
        """
        path, _, tail = text.rpartition(":")
        options = _words(tail)
        if not path or not {*options} <= {*_SPLITS, _UNTRIMMED}:
            return cls(text)
        return cls(path, tuple(o for o in options if o != _UNTRIMMED), _UNTRIMMED not in options)

    def __str__(self) -> str:
        options = "+".join([*self.splits, *([] if self.trim else [_UNTRIMMED])])
        return f"{self.path}:{options}" if options else self.path


@dataclass(frozen=True)
class ScoredSet:
    """Holds the chosen tracks of one set."""

    name: str
    split: str
    tracks: Tracks
    trim: bool = True

    def describe(self) -> dict[str, Any]:
        size = {"count": len(self.tracks), "labelled": labelled_share(self.tracks)}
        return {"set": self.name, "split": self.split, "trimmed": self.trim, **size}


def scored_rows(
    sets: Sequence[ScoredSet], estimates: Sequence[Rhythm], task: Task
) -> list[dict[str, Any]]:
    """Score one estimate for each track of each set in turn, and return a row for each."""
    rows, left = [], iter(estimates)
    for found in sets:
        scores = [all_scores(track, next(left), task, trim=found.trim) for track in found.tracks]
        rows += [{"set": found.name, **row} for row in track_rows(found.tracks, scores)]
    return rows


def _tracks_of(path: Uri, tracks: Tracks, splits: Sequence[str]) -> list[LabelledTrack]:
    """Take the tracks of these splits. Raises `ConfigError` for a split that the set lacks."""
    known = ["all", *sorted({track.split for track in tracks if track.split})]
    for name in splits:
        if name not in known:
            raise ConfigError(f"{path}: has no split '{name}'; choose from {', '.join(known)}")
    return [track for track in tracks if "all" in splits or track.split in splits]


def _choice(text: str) -> SetChoice:
    """Parse a set's name with a look at the disk, which tells a wrong option from a folder."""
    path, _, tail = text.rpartition(":")
    if not path or "/" in tail or storage.is_dir(storage.absolute(text)):
        return SetChoice(text)
    unknown = [word for word in _words(tail) if word not in (*_SPLITS, _UNTRIMMED)]
    if unknown and storage.is_dir(storage.absolute(path)):
        hint = suggest(unknown[0], [*_SPLITS, _UNTRIMMED])
        raise ConfigError(f"{text}: unknown option '{unknown[0]}'; {hint}")
    return SetChoice.parse(text)


def _short_name(path: Uri) -> str:
    parent, name = posixpath.split(storage.absolute(path))
    return f"{posixpath.basename(parent)}/{name}" if name in (*_SPLITS, POOLED) else name


def _usual_part(path: Uri, tracks: Tracks, for_choosing: bool) -> tuple[str, Tracks]:
    name = "val" if for_choosing else "test"
    if chosen := marked(tracks, name):
        return name, chosen
    if not (rest := [track for track in tracks if policy.may_be_used(track.split)]):
        raise ConfigError(f"{path}: has only test tracks; to use them, write {path}:test")
    return "all" if len(rest) == len(tracks) else "all but test", rest


def load_sets(
    texts: Sequence[str],
    split: str | None = None,
    *,
    for_choosing: bool = False,
    skip_bad_labels: bool = False,
) -> list[ScoredSet]:
    """Load the sets that `texts` name, each as `FOLDER[:OPTION,...]`.

    `split` stands for those that name none, except that a set with no splits is taken whole beside
    one that has some. Otherwise a set gives its test tracks, or if it is `for_choosing` settings
    its validation tracks; one that has none gives all tracks that are not marked as test.
    """
    choices = [_choice(text) for text in texts]
    loaded = [load_tracks(choice.path, skip_bad_labels=skip_bad_labels) for choice in choices]
    parted = [any(track.split for track in tracks) for tracks in loaded]
    sets, owners = [], dict[Uri, int]()
    for number, (choice, tracks) in enumerate(zip(choices, loaded, strict=True)):
        shared = _words(split) if split and (parted[number] or not any(parted)) else ()
        if splits := choice.splits or shared:
            part, chosen = "+".join(splits), _tracks_of(choice.path, tracks, splits)
        else:
            part, usual = _usual_part(choice.path, tracks, for_choosing)
            chosen = list(usual)
        if late := list(filter(None, map(overrun, chosen))):
            raise LabelError(late)
        for track in chosen:
            if (first := owners.setdefault(track.audio, number)) != number:
                raise ConfigError(f"{track.audio}: is in both {texts[first]} and {texts[number]}")
        sets.append(ScoredSet(_short_name(choice.path), part, chosen, choice.trim))
    names = [found.name for found in sets]
    return [
        replace(found, name=text) if names.count(found.name) > 1 else found
        for found, text in zip(sets, texts, strict=True)
    ]
