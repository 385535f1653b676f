"""The labelled tracks of a job, parted into those that may be trained on and those that may not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from beatssl.audio.decode import stated_seconds
from beatssl.common.progress import say_once
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack, load_labelled, policy
from beatssl.corpora.labelled.drafts import ACCEPTING
from beatssl.errors import DataError, LabelError, StorageError
from beatssl.evaluation.leaks import copies_among, say_left_out
from beatssl.evaluation.protocols import Tracks, marked
from beatssl.evaluation.scoring import has_labels
from beatssl.models.spec import Task
from beatssl.pipeline.digest import digests_of

_PROBE_TRACKS_A_SET = 100


def load_tracks(
    path: Uri, task: Task | None = None, *, skip_bad_labels: bool = False
) -> list[LabelledTrack]:
    """Load a labelled set's tracks, and list the audio and annotations that have no partner.

    Label files that are refused raise one `LabelError`, or with `skip_bad_labels` are listed too.
    """
    labelled = load_labelled(path, skip_bad_labels=skip_bad_labels)
    for fault in labelled.refused:
        say_once(f"{fault}; left out")
    for file in labelled.unlabelled:
        say_once(f"{file}: has no annotation, left out")
    for file in labelled.without_audio:
        say_once(f"{file}: has no audio, left out")
    for file in labelled.duplicates:
        say_once(f"{file}: a known duplicate, left out")
    tracks = _check_durations(labelled.tracks, skip_bad_labels)
    if not tracks:
        raise DataError(f"{path}: the beats of every track go past the end of its audio")
    if task is None:
        return tracks
    usable = [track for track in tracks if has_labels(track, task)]
    if not usable:
        raise DataError(f"{path}: no track has labels for the task '{task}'")
    for track in tracks:
        if not has_labels(track, task):
            say_once(f"{track.audio}: has no labels for the task '{task}', left out")
    return usable


def _check_durations(tracks: list[LabelledTrack], skip: bool) -> list[LabelledTrack]:
    """List the tracks whose beats outlast the audio, and leave them out if `skip` is set.

    One that stays stops the job that uses it.
    """
    with IOPool(8) as pool:
        tracks = list(pool.map(_with_length, tracks))
        faults = list(pool.map(overrun, tracks))
    for fault in filter(None, faults):
        say_once(
            f"{fault}; left out" if skip else f"Warning: {fault}; skip_bad_labels leaves it out."
        )
    return [track for track, fault in zip(tracks, faults, strict=True) if not (skip and fault)]


def _with_length(track: LabelledTrack) -> LabelledTrack:
    return replace(track, seconds=stated_seconds(track.audio, exact_above=math.inf))


def overrun(track: LabelledTrack) -> str | None:
    """Give the fault of a track whose beats outlast its audio, or None."""
    times = track.annotation.times
    if not len(times) or times[-1] <= track.seconds:
        return None
    try:
        if seconds := stated_seconds(track.audio, exact_above=0):  # slower, but never a guess
            track.check_duration(seconds)
    except StorageError:
        raise
    except DataError as error:
        return str(error)
    return None


def _teaching(tracks: Tracks) -> list[LabelledTrack]:
    """Keep the tracks whose labels may be trained on or choose anything, and name the drafts."""
    for track in tracks:
        if track.is_draft and policy.may_be_used(track.split):
            say_once(f"{track.annotation_path}: a draft that nobody changed, left out; {ACCEPTING}")
    return list(filter(policy.may_teach, tracks))


def load_probe_tracks(sets: Sequence[Uri], task: Task, *, skip_bad_labels: bool = False) -> Tracks:
    """Load each set's validation tracks, or else all of its tracks that are not marked as test.

    Of more than 100, an even spread is taken, since they are scored at every validation.
    """
    chosen: list[LabelledTrack] = []
    for path in sets:
        tracks = load_tracks(path, task, skip_bad_labels=skip_bad_labels)
        usable = _teaching(tracks)
        usable = marked(usable, "val") or usable
        if len(usable) < 2:
            raise DataError(f"{path}: a probe needs two or more tracks that are not test or drafts")
        chosen += usable[:: -(-len(usable) // _PROBE_TRACKS_A_SET)]
    return chosen


def labelled_share(tracks: Tracks) -> float:
    """Measure how much of the tracks' audio lies in annotated passages, from 0 to 1."""
    total = sum(track.seconds for track in tracks)
    known = sum(track.annotation.annotated_seconds(track.seconds) for track in tracks)
    return min(max(known / total, 0.0), 1.0) if total else 1.0


def digests(tracks: Tracks) -> dict[Uri, str]:
    """Hash each track's audio file, and return the digests by path."""
    return digests_of(track.audio for track in tracks)


@dataclass(frozen=True)
class LabelledData:
    pool: Tracks
    """For training and validation. No two have the same bytes, none repeats the recording of a
    test track, and no training track repeats that of a track marked for validation."""
    test: Tracks
    held_out: frozenset[str]
    """Digests of all test audio, which pretraining leaves out too."""
    test_files: Mapping[Uri, str] = field(default_factory=dict)
    """The same, by path."""


def load_labelled_data(
    labelled: Sequence[Uri],
    test_sets: Sequence[Uri],
    task: Task = "beats",
    *,
    skip_bad_labels: bool = False,
) -> LabelledData:
    """Load labelled sets, and part their tracks into a pool for training and a test set.

    The test set is `test_sets` if given, and otherwise the tracks that `labelled` marks as test.
    """
    sets, refused = {}, []
    for path in dict.fromkeys([*labelled, *test_sets]):
        try:
            sets[path] = load_tracks(path, task, skip_bad_labels=skip_bad_labels)
        except LabelError as error:
            refused += error.refused
    if refused:
        raise LabelError(refused)
    tracks = [track for path in labelled for track in sets[path]]
    test = [track for path in test_sets for track in sets[path]]
    digest = digests([*tracks, *test])
    test_files = {track.audio: digest[track.audio] for track in [*test, *marked(tracks, "test")]}
    held_out = frozenset(test_files.values())
    pool, seen = [], set(held_out)
    usable = _teaching(tracks)
    if not usable and not test_files and tracks:
        raise DataError(f"{labelled[0]}: has only drafts that nobody changed; {ACCEPTING}")
    for track in sorted(usable, key=lambda track: track.split != "val"):
        if digest[track.audio] not in seen:
            seen.add(digest[track.audio])
            pool.append(track)
        else:
            say_once(f"{track.audio}: the same audio as another labelled track, left out")
    ranks = {track.audio: 1 if track.split == "val" else 2 for track in pool}
    pool = _originals(pool, ranks | dict.fromkeys(test_files, 0), digest)
    return LabelledData(pool, test or marked(tracks, "test"), held_out, test_files)


def without_repeats(data: LabelledData) -> LabelledData:
    """Keep one track of each recording in the pool, so that any part of it can be tested on."""
    ranks = {track.audio: place for place, track in enumerate(data.pool)}
    return replace(data, pool=_originals(data.pool, ranks, digests(data.pool)))


def _originals(
    tracks: Tracks, ranks: Mapping[Uri, int], digest: Mapping[Uri, str]
) -> list[LabelledTrack]:
    copies = copies_among(ranks, digest)
    say_left_out(copies)
    return [track for track in tracks if track.audio not in copies]
