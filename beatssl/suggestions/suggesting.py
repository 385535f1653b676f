"""Runs `suggest`, from the listing of the audio to the drafts."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from beatssl.common import progress, storage
from beatssl.common.import_paths import Trust
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile, CorpusConfig, training_audio
from beatssl.errors import AudioError, ConfigError, DataError
from beatssl.models.description import BUNDLED, read_description
from beatssl.rhythm import Rhythm
from beatssl.suggestions.folder import SuggestionFolder
from beatssl.suggestions.passages import Passage, doubtful_passages
from beatssl.suggestions.recordings import Recordings
from beatssl.tracking.hints import match

if TYPE_CHECKING:
    from beatssl.suggestions.survey import Survey
    from beatssl.tracking.tracker import Tracker

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Suggestion:
    """Describes one suggested track, which was copied from `source`."""

    source: Uri
    audio: Uri
    """The copy in the folder. Its drafts lie beside it, as `.txt` and `.svl`."""
    rhythm: Rhythm
    """What the drafts hold."""
    passages: list[Passage]
    """Where they are most likely to be wrong, each with its `start`, `end` and `reason`."""


@dataclass(frozen=True)
class Suggestions:
    """Holds what `suggest` chose, and what it had to leave out."""

    tracks: list[Suggestion]
    """The most useful first."""
    skipped: list[str]
    """A line for each file that could not be used, which names it and the cause."""


def _paths(given: Path | Sequence[Path]) -> list[str]:
    return [
        os.fspath(path) for path in ([given] if isinstance(given, str | os.PathLike) else given)
    ]


def _real(uri: Uri) -> Uri:
    return uri if storage.is_remote(uri) else os.path.realpath(uri)


def _candidates(files: Sequence[AudioFile], folder: SuggestionFolder, most: int) -> list[Uri]:
    """List the files that are new to the folder, or a fixed random sample of `most` of them."""
    known = {_real(path) for path in (*folder.tracks(), *folder.sources())}
    new = [file for file in files if _real(file.path) not in known]
    if not new:
        raise ConfigError(f"{folder.root}: already has all of this audio; nothing is left to add")
    if len(new) > most:
        progress.say(f"Choosing among a random {most:,} of the {len(new):,} files.")
    new.sort(key=lambda file: hashlib.sha256(os.fsencode(file.name)).digest())
    return sorted(file.path for file in new[:most])


def _skip(error: AudioError, skipped: list[str]) -> None:
    progress.say(f"{error}; left out")
    skipped.append(str(error))


def _surveys(
    tracker: "Tracker", files: Sequence[Uri], labelled: Sequence[Uri], skipped: list[str]
) -> tuple[list["Survey"], list["Survey"]]:
    """Survey the new files and the labelled ones, and note in `skipped` those of no use."""
    from beatssl.suggestions.survey import survey

    new, known = list["Survey"](), list["Survey"]()
    with progress.bar("Listening", len(files) + len(labelled)) as advance:
        for done, path in enumerate([*files, *labelled], 1):
            try:
                found = survey(tracker, path)
                if done <= len(files):
                    found.require_worth_labelling()
                (new if done <= len(files) else known).append(found)
            except AudioError as error:
                _skip(error, skipped)
            advance(done, "")
    return new, known


def suggest(
    audio: Path | Sequence[Path],
    count: int,
    out: Path,
    model: Path | None = None,
    *,
    sample: int = 2000,
    device: str | None = None,
    trust_code: Trust = False,
    hints: Path | Sequence[Path] = (),
    **decoder: Any,
) -> Suggestions:
    """Copy the `count` tracks most worth annotating into `out`, each with drafts of its beats.

    `audio` is one or more files or folders, and `model` is by default the bundled one. Tracks
    that `out` already holds count as annotated, and are left as they are. Of more than `sample`
    files, a random sample is listened to. `hints` are annotation files, or folders of them,
    that the drafts keep and follow. `device`, `trust_code` and the settings of the decoder, such as
    `beats_per_bar`, are as in `Tracker.load`.

    Returns the chosen `tracks`, the most useful first, and a line in `skipped` for each file that
    could not be used. Raises `DataError` if no track could be chosen.

        for track in beatssl.suggest("music", 8, "to_label").tracks:
            print(track.audio, track.rhythm.confidence)
    """
    if min(count, sample) < 1:
        raise ConfigError(f"count and sample must be at least 1, not {min(count, sample)}")
    place, folder = os.fspath(model or BUNDLED), SuggestionFolder(os.fspath(out))
    head = read_description(place, trust_code).spec.head
    if head is None or "beat" not in head.outputs:
        raise ConfigError(f"{place}: does not track beats, so it cannot draft them")
    paths = _paths(audio)
    corpora = [CorpusConfig(path=path, layout="folder") for path in paths]
    listed = training_audio(corpora, progress.say).files
    hinted, files = match(_paths(hints), listed), _candidates(listed, folder, max(sample, count))

    from beatssl.suggestions.coverage import choose
    from beatssl.tracking.tracker import Tracker, warnings_left_to_results

    tracker = Tracker.load(place, device=device, trust_code=trust_code, **decoder)
    tracker.isolate = True
    result, recordings = Suggestions([], []), Recordings()
    candidates, labelled = _surveys(tracker, files, folder.tracks(), result.skipped)
    for known in labelled:
        recordings.add(known.audio)

    def draft(chosen: "Survey") -> bool:
        try:
            if not recordings.add(chosen.audio):
                return False
            with warnings_left_to_results():
                rhythm = tracker(chosen.audio, hints=hinted.get(chosen.audio))
        except AudioError as error:
            _skip(error, result.skipped)
            return False
        if rhythm.warning:
            progress.say(f"{chosen.audio}: {rhythm.warning}")
        passages = doubtful_passages(rhythm)
        copy = folder.add(chosen.audio, rhythm, place, passages)
        result.tracks.append(Suggestion(chosen.audio, copy, rhythm, passages))
        return True

    if not choose(candidates, labelled, count, draft):
        raise DataError(f"{', '.join(paths)}: holds no music with a beat that {out} lacks")
    if len(result.tracks) < count:
        progress.say(f"Only {len(result.tracks)} of the tracks are both usable and new.")
    return result
