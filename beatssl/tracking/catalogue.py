"""Tracking many files into one folder, on any engine. The model is loaded with the first file."""

import functools
import os
import posixpath
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from beatssl.audio import limits
from beatssl.common import storage
from beatssl.common.import_paths import Trust
from beatssl.common.settings import suggest
from beatssl.common.units import Seconds, Uri
from beatssl.corpora import AudioFile
from beatssl.errors import AudioError, ConfigError, DataError, StorageError
from beatssl.models.description import BUNDLED, read_description
from beatssl.tracking import exports
from beatssl.tracking.tracker import Tracker, warnings_left_to_results

if TYPE_CHECKING:
    from beatssl.rhythm import Rhythm


class Item(NamedTuple):
    """A file to track. `stem` is the path of its results below the folder, less their suffix."""

    audio: Uri
    stem: str


class _Outcome(NamedTuple):
    audio: Uri
    status: Literal["tracked", "skipped", "failed"]
    seconds: Seconds = 0.0
    """Of audio tracked."""
    error: str = ""
    """One line that names the file and the cause."""


class TrackingOutcome(_Outcome):
    """What became of one file. It unpacks as `(audio, status, seconds, error)`."""

    found: Mapping[str, Any] = MappingProxyType({})
    """Of a tracked file: its `bpm`, `beats_per_bar`, `confidence`, count of `beats`, `warning`."""


def _tracked(audio: Uri, rhythm: "Rhythm") -> TrackingOutcome:
    outcome = TrackingOutcome(audio, "tracked", rhythm.duration or 0.0)
    fields = rhythm.as_dict()
    outcome.found = {key: fields.get(key) for key in ("confidence", "bpm")} | {
        "beats_per_bar": fields.get("grouping", rhythm.beats_per_bar),
        "beats": len(rhythm.beats),
        "warning": rhythm.warning,
    }
    return outcome


def check_formats(names: Sequence[str]) -> None:
    if not names:
        raise ConfigError(f"no format given; choose from {', '.join(exports.SUFFIXES)}")
    for name in names:
        if name not in exports.SUFFIXES:
            raise ConfigError(f"unknown format '{name}'; {suggest(name, exports.SUFFIXES)}")


def check_model(model: Uri | None, decoder: Mapping[str, Any], trust_code: Trust = False) -> None:
    """Raise what `Tracker.load` would for a wrong path or setting, without waiting for torch."""
    spec = read_description(model or BUNDLED, trust_code).spec
    spec.decoder.overridden(decoder).interval_range(spec.features.fps)


def output_stems(files: Sequence[AudioFile]) -> list[str]:
    """Name each file's results by its name without the extension.

    Sub-folders are kept, and no two names are the same.

    Where they would be, on any file system, they keep the extension, then more of the path.
    """
    common = posixpath.commonprefix([file.path for file in files]).rpartition("/")[0]
    longer_names: list[Callable[[AudioFile], str]] = [
        lambda file: file.name,
        lambda file: file.path.removeprefix(common).replace("://", "/").lstrip("/"),
    ]
    stems = [posixpath.splitext(file.name)[0] for file in files]
    for longer in longer_names:
        uses = Counter(map(_folded, stems))
        pairs = zip(stems, files, strict=True)
        stems = [stem if uses[_folded(stem)] == 1 else longer(file) for stem, file in pairs]
    taken: set[str] = set()
    for index, stem in enumerate(stems):
        while _folded(stem) in taken:
            stem += "_"
        taken.add(_folded(stem))
        stems[index] = stem
    return stems


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _real(uri: Uri) -> Uri:
    return uri if storage.is_remote(uri) else os.path.realpath(uri)


@dataclass(frozen=True)
class Catalogue:
    """Tracks files and writes their results. A copy in another process loads its own model.

        catalogue = Catalogue("beats", formats=["csv", "midi"], skip_existing=True)
        for item in catalogue.plan(list_audio([CorpusConfig(path="music")])):
            print(catalogue.track(item).status)  # tracked, skipped or failed

    `list_audio` and `CorpusConfig` are in `beatssl.corpora`.
    """

    out: Uri
    formats: Sequence[str] = ("beats",)
    model: Uri | None = None
    """A model folder or a run; the bundled model by default."""
    decoder: Mapping[str, Any] = field(default_factory=dict)
    """Settings that replace those of the model's decoder."""
    skip_existing: bool = False
    isolate: bool = False
    """Decode in a child process, so that a file which crashes or stalls it costs only itself."""
    trust_code: Trust = False
    """Whether the model may import an encoder from outside the package."""
    device: str | None = None
    """Where the model runs; by default, on a GPU if there is one."""

    def __post_init__(self) -> None:
        check_formats(self.formats)
        object.__setattr__(self, "out", storage.absolute(self.out))
        object.__setattr__(self, "formats", tuple(dict.fromkeys(self.formats)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "tracker"}

    @functools.cached_property
    def tracker(self) -> Tracker:
        tracker = Tracker.load(
            self.model, device=self.device, trust_code=self.trust_code, **self.decoder
        )
        tracker.isolate = self.isolate
        return tracker

    def plan(self, files: Sequence[AudioFile]) -> list[Item]:
        """Name the results of all the files at once. Nothing is written.

        Raises `ConfigError` for a wrong model or setting, and if a result would replace an input
        or a file beside its audio. With `skip_existing` nothing is replaced, and an input that is
        the result of another is left out.
        """
        if storage.is_file(self.out):
            raise ConfigError(f"{self.out}: is a file, but results need a folder")
        items = [Item(f.path, stem) for f, stem in zip(files, output_stems(files), strict=True)]
        inputs = [_real(item.audio) for item in items]
        targets = {_real(target) for item in items for target in self.targets(item).values()}
        if self.skip_existing:
            items = [item for item, real in zip(items, inputs, strict=True) if real not in targets]
        elif both := targets.intersection(inputs):
            raise ConfigError(f"{min(both)}: is an input, so it is kept; choose another --out")
        else:
            for item in items:
                self._protect_annotations(item)
        check_model(self.model, self.decoder, self.trust_code)
        return items

    def _protect_annotations(self, item: Item) -> None:
        folder = posixpath.dirname(storage.join(self.out, item.stem))
        if _real(folder) != _real(posixpath.dirname(item.audio)):
            return
        for target in filter(storage.is_file, self.targets(item).values()):
            raise ConfigError(
                f"{target}: may be an annotation, so it is kept; "
                "choose another --out, or --skip-existing"
            )

    def targets(self, item: Item) -> dict[str, Uri]:
        """Give the path of the result in each format."""
        stem = storage.join(self.out, item.stem)
        return {form: stem + exports.SUFFIXES[form] for form in self.formats}

    def pending(self, item: Item) -> dict[str, Uri]:
        """Give those of `targets` that `track` would write."""
        targets = self.targets(item).items()
        return {f: t for f, t in targets if not (self.skip_existing and storage.is_file(t))}

    def track(self, item: Item) -> TrackingOutcome:
        """Track one file and write its results, each in one step.

        Bad audio or a failed write is an outcome. A model that cannot be loaded raises.
        """
        targets = self.pending(item)
        if not targets:
            return TrackingOutcome(item.audio, "skipped")
        try:
            limits.check_file(item.audio)  # before the wait for the model
            with warnings_left_to_results():
                rhythm = self.tracker(item.audio)  # the outcome carries the warning
        except AudioError as error:
            return TrackingOutcome(item.audio, "failed", error=str(error))
        try:
            for form, target in targets.items():
                exports.write(form, rhythm, item.audio, target, self.tracker.name)
        except StorageError:
            raise
        except DataError as error:
            return TrackingOutcome(item.audio, "failed", error=str(error))
        return _tracked(item.audio, rhythm)
