"""Scores other trackers on a job's test tracks."""

import functools
import posixpath
from typing import TYPE_CHECKING, Any

from beatssl.common import progress, storage
from beatssl.common.import_paths import Trust
from beatssl.common.settings import suggest
from beatssl.common.units import Uri
from beatssl.decoding.madmom import import_madmom
from beatssl.errors import ConfigError
from beatssl.evaluation.baselines import TRACKERS
from beatssl.evaluation.labelled_data import digests
from beatssl.evaluation.leaks import as_heard, heard_files
from beatssl.evaluation.protocols import Tracks
from beatssl.evaluation.scoring import all_scores, mean_scores, track_rows
from beatssl.evaluation.sets import ScoredSet
from beatssl.models.description import BUNDLED_FOLDERS, has_model, read_description
from beatssl.report.tables import overlap
from beatssl.rhythm import Rhythm
from beatssl.workflow.context import Context

if TYPE_CHECKING:
    from beatssl.tracking.tracker import Tracker


def is_model(place: Uri) -> bool:
    return place in BUNDLED_FOLDERS or has_model(place) or has_model(storage.join(place, "model"))


def tested(context: Context) -> Tracks:
    """List the test tracks, which in cross-validation are those of the folds that are run."""
    if "sweep" in context.job.plan and context.job.sweep.protocol == "cross-validation":
        return [track for split in context.splits for track in split.test]
    return context.test_tracks


def check(context: Context) -> None:
    """Raise `ConfigError` for a baseline that could not be scored at the end of the job."""
    for baseline in context.job.baselines:
        if baseline == "madmom":
            import_madmom()
        elif baseline in TRACKERS:
            continue
        elif is_model(baseline):
            if read_description(baseline, context.job.trusted).spec.head is None:
                raise ConfigError(f"baselines: {baseline} has no head, so it cannot track")
        elif not storage.is_dir(baseline):
            hint = suggest(posixpath.basename(baseline), [*TRACKERS, *BUNDLED_FOLDERS])
            raise ConfigError(f"baselines: {baseline} is no tracker, model or folder; {hint}")


@functools.lru_cache(maxsize=1)
def _tracker(place: Uri, trust: bool | frozenset[str]) -> "Tracker":
    from beatssl.tracking.tracker import Tracker

    return Tracker.load(place, trust_code=trust)


def _model_rhythm(place: Uri, trust: Trust, audio: Uri) -> Rhythm:
    return _tracker(place, trust if isinstance(trust, bool) else frozenset(trust))(audio)


def _scores(context: Context, baseline: str, name: str, tracks: Tracks) -> dict[str, Any]:
    extra = {}
    if baseline in TRACKERS:
        find, task = TRACKERS[baseline]
    elif is_model(baseline):
        trusted = context.job.trusted
        trust = trusted if isinstance(trusted, bool) else frozenset(trusted)
        _tracker.cache_clear()  # the folder may hold another model than it did
        tracker = _tracker(baseline, trust)
        assert tracker.spec.head is not None
        find, task = functools.partial(_model_rhythm, baseline, trust), tracker.spec.head.task
        heard = heard_files(digests(tracks), tracker.heard, tracker.fingerprints)
        extra["overlap"] = sorted(track.name for track in tracks if track.audio in heard)
        tracks = as_heard(tracks, heard)
    else:
        from beatssl.evaluation.assess import assess

        _, (result,), _ = assess([ScoredSet("", "all", tracks)], folders=[baseline])
        return {**result["mean"], "missing": result["missing"]}
    found = context.map(f"Tracking with {name}", find, [track.audio for track in tracks])
    scores = [all_scores(*pair, task) for pair in zip(tracks, found, strict=True)]
    return mean_scores(track_rows(tracks, scores)) | extra


def baselines(context: Context) -> dict[str, Any]:
    """Give each baseline's mean scores, on the tracks that count for the job's own model."""
    if not (tracks := tested(context)):
        progress.say("Warning: baselines is ignored, because the job has no test tracks.")
        return {}
    heard = set(overlap(context.run.metrics()))
    tracks = as_heard(tracks, {track.audio for track in tracks if track.name in heard})
    places = list(dict.fromkeys(context.job.baselines))
    short = [posixpath.basename(place) for place in places]
    names = {
        p: name if short.count(name) == 1 else p for p, name in zip(places, short, strict=True)
    }
    return {name: _scores(context, place, name, tracks) for place, name in names.items()}
