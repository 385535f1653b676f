"""Scoring trackers, folders of results and tables of scores on annotated sets."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from beatssl.common import progress
from beatssl.common.units import Uri
from beatssl.errors import TempoWarning
from beatssl.evaluation.estimates import read_estimates, task_of
from beatssl.evaluation.labelled_data import digests
from beatssl.evaluation.leaks import as_heard, heard_files
from beatssl.evaluation.protocols import Tracks
from beatssl.evaluation.score_tables import read_score_table
from beatssl.evaluation.scoring import track_rows
from beatssl.evaluation.sets import ScoredSet, scored_rows
from beatssl.evaluation.summary import summary
from beatssl.models.listening import listen
from beatssl.rhythm import Rhythm
from beatssl.version import provenance

if TYPE_CHECKING:
    from beatssl.tracking.tracker import Tracker

Result = dict[str, Any]
"""A `summary` of scores, with what was scored."""


def _all_tracks(sets: Sequence[ScoredSet]) -> Tracks:
    return [track for found in sets for track in found.tracks]


def assess(
    sets: Sequence[ScoredSet],
    trackers: Sequence["Tracker"] = (),
    folders: Sequence[Uri] = (),
    tables: Sequence[Uri] = (),
) -> tuple[list[Result], list[Result], list[Result]]:
    """Score each tracker, each folder of estimates and each table of scores on the same tracks.

    A track that any of the trackers was trained on stands apart in every result.
    """
    tested = digests(_all_tracks(sets)) if trackers else {}
    heard = [heard_files(tested, tracker.heard, tracker.fingerprints) for tracker in trackers]
    sets = [replace(one, tracks=as_heard(one.tracks, set().union(*heard))) for one in sets]
    of_folders = [_of_folder(sets, folder) for folder in folders]
    of_tables = [_of_table(sets, table) for table in tables]
    results, tracks = [], _all_tracks(sets)
    for tracker, found, files in zip(trackers, _track(tracks, trackers), heard, strict=True):
        assert tracker.spec.head is not None
        scores = summary(scored_rows(sets, found, tracker.spec.head.task))
        overlap = [track.name for track in tracks if track.audio in files]
        results.append(provenance(tracker.name) | scores | {"overlap": overlap})
    return results, of_folders, of_tables


def assess_tracker(sets: Sequence[ScoredSet], tracker: "Tracker") -> Result:
    """Score one tracker, as `beatssl evaluate` does."""
    return assess(sets, [tracker])[0][0]


def _track(tracks: Tracks, trackers: Sequence["Tracker"]) -> list[list[Rhythm]]:
    """Run each tracker on each track. Those of one front end share its spectrogram."""
    estimates: list[list[Rhythm]] = [[] for _ in trackers]
    if not trackers:
        return estimates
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
    return estimates


def _of_folder(sets: Sequence[ScoredSet], folder: Uri) -> Result:
    """Score the results of any tracker. A track with no estimate scores 0, and is listed."""
    found = read_estimates(tracks := _all_tracks(sets), folder)
    missing = [track.name for track, rhythm in zip(tracks, found, strict=True) if rhythm is None]
    for name in missing:
        progress.say(f"{name}: has no estimate in {folder}, scored 0")
    estimates = [Rhythm(np.zeros(0)) if rhythm is None else rhythm for rhythm in found]
    scores = summary(scored_rows(sets, estimates, task_of(estimates)))
    return provenance(None) | scores | {"estimates": folder, "missing": missing}


def _of_table(sets: Sequence[ScoredSet], table: Uri) -> Result:
    """Take the scores in a table. A track with no row is in no pair, and is listed."""
    scores = read_score_table(table, tracks := _all_tracks(sets))
    if missing := [track.name for track, own in zip(tracks, scores, strict=True) if not own]:
        progress.say(f"{table}: has no scores for {len(missing)} tracks, which are not compared.")
    names = [found.name for found in sets for _ in found.tracks]
    rows = [{"set": n, **row} for n, row in zip(names, track_rows(tracks, scores), strict=True)]
    return provenance(None) | summary(rows) | {"table": table, "missing": missing}
