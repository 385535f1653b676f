"""The labelled tracks of a job, parted into those that may be trained on and those that may not."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from beatssl.common.progress import say
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack, load_labelled
from beatssl.errors import DataError
from beatssl.evaluation.protocols import Tracks, marked
from beatssl.evaluation.scoring import has_labels
from beatssl.models.spec import Task
from beatssl.pipeline.digest import digest_file


def load_tracks(path: Uri, task: Task | None = None) -> list[LabelledTrack]:
    """A labelled set's tracks. Audio and annotations that have no partner are listed."""
    labelled = load_labelled(path)
    for file in labelled.unlabelled:
        say(f"{file}: has no annotation, left out")
    for file in labelled.without_audio:
        say(f"{file}: has no audio, left out")
    for file in labelled.duplicates:
        say(f"{file}: a known duplicate, left out")
    if task is None:
        return labelled.tracks
    usable = [track for track in labelled.tracks if has_labels(track, task)]
    if not usable:
        raise DataError(f"{path}: no track has labels for the task '{task}'")
    for track in labelled.tracks:
        if not has_labels(track, task):
            say(f"{track.audio}: has no labels for the task '{task}', left out")
    return usable


def digests(tracks: Tracks) -> dict[Uri, str]:
    paths = [track.audio for track in tracks]
    with ThreadPoolExecutor(8) as pool:
        return dict(zip(paths, pool.map(lambda path: digest_file(path)[0], paths), strict=True))


@dataclass(frozen=True)
class LabelledData:
    pool: Tracks
    """For training and validation. No two have the same bytes, and none those of a test track."""
    test: Tracks
    held_out: frozenset[str]
    """Digests of all test audio, which pretraining leaves out too."""


def load_labelled_data(
    labelled: Sequence[Uri], test_sets: Sequence[Uri], task: Task = "beats"
) -> LabelledData:
    """Test on `test_sets` if given, else on the tracks that `labelled` marks as test."""
    tracks = [track for path in labelled for track in load_tracks(path, task)]
    test = [track for path in test_sets for track in load_tracks(path, task)]
    digest = digests([*tracks, *test])
    held_out = frozenset(digest[track.audio] for track in [*test, *marked(tracks, "test")])
    pool, seen = [], set(held_out)
    for track in sorted(tracks, key=lambda track: track.split != "val"):
        if digest[track.audio] not in seen:
            seen.add(digest[track.audio])
            pool.append(track)
        elif track.split != "test":
            say(f"{track.audio}: the same audio as another labelled track, left out")
    return LabelledData(pool, test or marked(tracks, "test"), held_out)
