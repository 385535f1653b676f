"""Scoring a tracker, or a folder of its results, on annotated sets."""

import posixpath
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beatssl.common import progress, storage
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack, read_annotation
from beatssl.corpora.annotations import jams, read_tempo
from beatssl.errors import ConfigError, DataError, TempoWarning
from beatssl.evaluation.labelled_data import digests
from beatssl.evaluation.leaks import heard_files
from beatssl.evaluation.protocols import Tracks
from beatssl.evaluation.scoring import mean_scores
from beatssl.evaluation.sets import ScoredSet, load_sets, scored_rows
from beatssl.models.listening import listen
from beatssl.models.spec import Task
from beatssl.rhythm import Rhythm
from beatssl.version import provenance

if TYPE_CHECKING:
    from beatssl.tracking.tracker import Tracker

_ESTIMATE_SUFFIXES = (
    ".beats",
    ".json",
    ".txt",
    ".csv",
    ".jams",
    ".bpm",
)  # the first that exists is read


def choose_tracks(
    labelled: Uri, split: str | None, *, skip_bad_labels: bool = False
) -> tuple[str, Tracks]:
    """Load one split of a labelled set, and return its name and its tracks.

    By default that is `test` if the set has one, and otherwise all tracks.
    """
    (found,) = load_sets([labelled], split, skip_bad_labels=skip_bad_labels)
    return found.split, found.tracks


def _all_tracks(sets: Sequence[ScoredSet]) -> Tracks:
    return [track for found in sets for track in found.tracks]


def _result(sets: Sequence[ScoredSet], estimates: Sequence[Rhythm], task: Task) -> dict[str, Any]:
    rows = scored_rows(sets, estimates, task)
    return {"count": len(rows), "mean": mean_scores(rows), "tracks": rows}


def _overlap(tracks: Tracks, tested: Mapping[Uri, str], tracker: "Tracker", name: str) -> list[str]:
    files = heard_files(tested, tracker.heard, tracker.fingerprints)
    if heard := [track.name for track in tracks if track.audio in files]:
        progress.say(f"Warning: {name} was trained on the audio of {len(heard)} of these tracks.")
    return heard


def assess_trackers(
    sets: Sequence[ScoredSet], trackers: Sequence["Tracker"]
) -> list[dict[str, Any]]:
    """Score each tracker on the sets, and list the tracks whose audio its model was trained on.

    Trackers of one front end share each track's spectrogram.
    """
    if not trackers:
        return []
    tested = digests(tracks := _all_tracks(sets))
    names = [str(tracker.name) if trackers[1:] else "the model" for tracker in trackers]
    heard = [_overlap(tracks, tested, *pair) for pair in zip(trackers, names, strict=True)]
    estimates: list[list[Rhythm]] = [[] for _ in trackers]
    with progress.bar("Tracking", len(tracks)) as advance:
        for done, track in enumerate(tracks, 1):
            inputs = {}
            for tracker, found in zip(trackers, estimates, strict=True):
                if (front_end := tracker.spec.front_end) not in inputs:
                    inputs[front_end] = listen(front_end, track.audio, isolate=tracker.isolate)
                found.append(rhythm := tracker.from_features(*inputs[front_end]))
                if rhythm.warning:
                    warnings.warn(f"{track.audio}: {rhythm.warning}", TempoWarning, stacklevel=2)
            advance(done, "")
    results = []
    for tracker, found, overlap in zip(trackers, estimates, heard, strict=True):
        assert tracker.spec.head is not None
        scores = _result(sets, found, tracker.spec.head.task)
        results.append(provenance(tracker.name) | scores | {"overlap": overlap})
    return results


def score_tracker(tracks: Tracks, tracker: "Tracker") -> dict[str, Any]:
    """Score one tracker on some tracks, as `assess_trackers` does."""
    (result,) = assess_trackers([ScoredSet("", "all", tracks)], [tracker])
    for row in result["tracks"]:
        del row["set"]
    return result


def _read_tempo(path: Uri) -> float | None:
    """Read an estimated tempo.

    A lone number is taken however wrong it is; anything else is read as a label would be.
    """
    try:
        return float(read_text(path).replace(",", "."))
    except ValueError:
        return read_tempo(path)


def _task_of(estimates: Sequence[Rhythm]) -> Task:
    """Infer from a tracker's results what it was trying to find."""
    if not any(len(rhythm.beats) for rhythm in estimates) and any(r.tempo for r in estimates):
        return "tempo"
    return "joint" if any(len(rhythm.downbeats) for rhythm in estimates) else "beats"


def _read_estimate(path: Uri) -> Rhythm:
    if path.lower().endswith(".bpm"):
        return Rhythm(np.zeros(0), tempo=_read_tempo(path))
    if not path.lower().endswith(".json"):
        annotation = read_annotation(path)
        tempo = jams.parse_tempo(path, read_text(path)) if path.lower().endswith(".jams") else None
        return Rhythm(annotation.times, annotation.positions, tempo=tempo)
    values = storage.read_json(path)
    try:
        times, positions = np.array(values["beats"], float), values.get("positions")
        if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise ValueError
        places = None if positions is None else np.array(positions, int).reshape(times.shape)
        return Rhythm(times, places, tempo=values.get("bpm") and float(values["bpm"]))
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path}: `beats` must be a list of ascending times in seconds") from error


def _finder(folder: Uri) -> dict[str, list[Uri]]:
    """Index a folder's estimates by every ending of their path.

    That lets a track find its estimate whichever folder `track` was run on.
    """
    by_stem: dict[str, Uri] = {}
    paths = [entry.path for entry in storage.walk(folder)]
    for suffix in reversed(_ESTIMATE_SUFFIXES):
        by_stem |= {p[: -len(suffix)]: p for p in paths if p.lower().endswith(suffix)}
    endings = defaultdict(list)
    for stem, path in sorted(by_stem.items()):
        parts = stem.removeprefix(folder).split("/")  # the whole relative path begins with "/"
        for first in range(len(parts)):
            endings["/".join(parts[first:])].append(path)
    return endings


def _find(track: LabelledTrack, endings: dict[str, list[Uri]]) -> Uri | None:
    stem = posixpath.splitext(track.audio_name)[0]
    parts = stem.split("/")
    shorter = ["/" + "/".join(parts[first:]) for first in range(len(parts))]
    for name in (f"/{track.audio_name}", *shorter, f"/{track.name}", stem, track.name):
        if len(endings.get(name, [])) == 1:
            return endings[name][0]
    return None


def assess_estimates(sets: Sequence[ScoredSet], folder: Uri) -> dict[str, Any]:
    """Score the results of any tracker, read from the files in `folder`.

    A track with no estimate scores 0, and is listed.
    """
    tracks, folder = _all_tracks(sets), storage.absolute(folder)
    if not storage.is_dir(folder):
        raise ConfigError(f"{folder}: no such folder")
    endings = _finder(folder)
    paths = [_find(track, endings) for track in tracks]
    found = [path for path in paths if path]
    if not found:
        raise DataError(
            f"{folder}: holds no estimate named after any track, such as {tracks[0].name}"
        )
    if len(set(found)) < len(found):
        raise DataError(
            f"{max(found, key=found.count)}: fits several tracks; keep their sub-folders"
        )
    missing = [track.name for track, path in zip(tracks, paths, strict=True) if path is None]
    for name in missing:
        progress.say(f"{name}: has no estimate in {folder}, scored 0")
    estimates = [_read_estimate(path) if path else Rhythm(np.zeros(0)) for path in paths]
    scores = _result(sets, estimates, _task_of(estimates))
    return provenance(None) | scores | {"missing": missing}


def score_estimates(tracks: Tracks, folder: Uri) -> dict[str, Any]:
    """Score a folder of results on some tracks, as `assess_estimates` does."""
    return assess_estimates([ScoredSet("", "all", tracks)], folder)
