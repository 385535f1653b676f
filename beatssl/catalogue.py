"""Tracking many files into one folder, on any engine. The model is loaded with the first file."""

import functools
import hashlib
import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beatssl.audio import limits
from beatssl.common import storage
from beatssl.common.import_paths import Trust
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile, written
from beatssl.errors import ConfigError, DataError, StorageError
from beatssl.models.description import BUNDLED, BUNDLED_FOLDERS, FILE_NAME, find_model, model_name
from beatssl.models.digest import model_digest
from beatssl.rhythm import Rhythm
from beatssl.tracking import exports
from beatssl.tracking.hints import match
from beatssl.tracking.names import output_stems
from beatssl.tracking.outcome import Item, TrackingOutcome
from beatssl.tracking.replacing import Origin, Policy, Verdict
from beatssl.tracking.tracker import Tracker, check_model, warnings_left_to_results

_LOOKS_AT_ONCE = 16  # at object storage
_IN_MEMORY = 2**24  # bytes of a result; a larger one is made in a temporary file


def _real(uri: Uri) -> Uri:
    return uri if storage.is_remote(uri) else os.path.realpath(uri)


@dataclass(frozen=True)
class Catalogue:
    """Tracks files and writes their results. A copy in another process loads its own model.

        catalogue = Catalogue("beats", formats=["csv", "midi"], skip_existing=True)
        for item in catalogue.plan(list_audio([CorpusConfig(path="music")])):
            print(catalogue.track(item).status)  # tracked, skipped or failed

    `list_audio` and `CorpusConfig` are in `beatssl.corpora`. Only files that beatssl wrote and
    nobody has changed are replaced, unless `overwrite` is set.
    """

    out: Uri
    formats: Sequence[str] = ("beats",)
    model: Uri | None = None
    """A model folder or a run; the bundled model by default."""
    decoder: Mapping[str, Any] = field(default_factory=dict)
    """Settings that replace those of the model's decoder."""
    skip_existing: bool = False
    """Leave the results that these recordings already have."""
    isolate: bool = False
    """Decode in a child process, so that a file which crashes or stalls it costs only itself."""
    trust_code: Trust = False
    """Whether the model may import an encoder from outside the package."""
    device: str | None = None
    """Where the model runs; by default, on a GPU if there is one."""
    overwrite: bool = False
    """Also replace files that beatssl has no record of writing, or that somebody has changed."""
    renew: bool = False
    """With `skip_existing`: redo the results that another model or other settings made."""

    def __post_init__(self) -> None:
        exports.check_formats(self.formats)
        object.__setattr__(self, "out", storage.absolute(self.out))
        object.__setattr__(self, "formats", tuple(dict.fromkeys(self.formats)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.endswith("tracker")}

    @functools.cached_property
    def tracker(self) -> Tracker:
        try:
            return self._load(self.device)
        except RuntimeError as error:
            return self._instead_of_the_gpu(error)

    @functools.cached_property
    def _cpu_tracker(self) -> Tracker:
        return self._load("cpu")

    def _load(self, device: str | None) -> Tracker:
        tracker = Tracker.load(
            self.model, device=device, trust_code=self.trust_code, **self.decoder
        )
        tracker.isolate = self.isolate
        return tracker

    def _instead_of_the_gpu(self, error: RuntimeError) -> Tracker:
        """Give a tracker on the CPU if `error` says that the GPU is full, or else raise it."""
        if not re.search("out of memory|ALLOC_FAILED", str(error)):
            raise error
        return self._cpu_tracker

    @functools.cached_property
    def _settings(self) -> str:
        """A digest of the model and the decoder."""
        parts = [model_digest(self.model or BUNDLED), dict(self.decoder)]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()

    @functools.cached_property
    def _policy(self) -> Policy:
        trained = None
        if self.renew:
            model = self.model or BUNDLED
            path = storage.join(find_model(model), FILE_NAME)
            trained = 0 if model in BUNDLED_FOLDERS else storage.stat(path).modified
        return Policy(self.skip_existing, self.overwrite, trained)

    def plan(self, files: Sequence[AudioFile], hints: Sequence[Uri] = ()) -> list[Item]:
        """Name the results of all the files at once. Nothing is written.

        `hints` are annotation files, or folders of them, that are named after their audio.

        Raises `ConfigError` for a wrong model or setting, and if a result would replace an input
        or somebody's own file. With `skip_existing`, an input that is the result of another is
        left out.
        """
        if storage.is_file(self.out):
            raise ConfigError(f"{self.out}: is a file, but results need a folder")
        hinted, named = match(hints, files), zip(files, output_stems(files), strict=True)
        items = [Item(file.path, stem, hinted.get(file.path, ())) for file, stem in named]
        inputs = [_real(item.audio) for item in items]
        targets = {_real(target) for item in items for target in self.targets(item).values()}
        if self.skip_existing:
            items = [item for item, real in zip(items, inputs, strict=True) if real not in targets]
        elif both := targets.intersection(inputs):
            raise ConfigError(f"{min(both)}: is an input, so it is kept; choose another --out")
        check_model(self.model, self.decoder, self.trust_code)
        if not (self.skip_existing or self.overwrite):
            refused = [t for each in self.verdicts(items) for t in each if each[t] == "refuse"]
            if refused:
                raise ConfigError(self._policy.refusal(refused))
        return items

    def targets(self, item: Item) -> dict[str, Uri]:
        """Give the path of the result in each format."""
        stem = storage.join(self.out, item.stem)
        return {form: stem + exports.SUFFIXES[form] for form in self.formats}

    def verdicts(self, items: Sequence[Item]) -> list[dict[Uri, Verdict]]:
        """Say what would become of each item's results, as far as is known without its audio."""

        def look(item: Item) -> dict[Uri, Verdict]:
            origin, targets = Origin(item, settings), self.targets(item).values()
            return {each: policy.verdict(each, origin, read_audio=False) for each in targets}

        settings, policy = self._settings, self._policy
        if not any(map(storage.is_remote, [self.out, *(item.audio for item in items)])):
            return list(map(look, items))
        with IOPool(_LOOKS_AT_ONCE) as pool:
            return list(pool.map(look, items))

    def track(self, item: Item) -> TrackingOutcome:
        """Track one file and write its results, each in one step.

        Bad audio, a failed write or a file that may not be replaced is an outcome. A model that
        cannot be loaded raises.
        """
        origin = Origin(item, self._settings)
        try:
            if not self._pending(item, origin):
                return self._skipped(item)
            limits.check_file(item.audio)  # before the wait for the model
            made = origin.as_dict()
        except StorageError:
            raise
        except DataError as error:
            return TrackingOutcome(item.audio, "failed", error=str(error))
        tracker = self.tracker
        try:
            with warnings_left_to_results():  # the outcome carries them
                try:
                    rhythm = tracker(item.audio, hints=item.hints)
                except RuntimeError as error:
                    rhythm = self._instead_of_the_gpu(error)(item.audio, hints=item.hints)
            outcome = TrackingOutcome.tracked(item.audio, rhythm)
            made |= {"found": outcome.found}
            for form, target in self._pending(item, origin).items():  # one may be changed by now
                self._write(form, rhythm, item, target, made)
        except StorageError:
            raise
        except DataError as error:
            return TrackingOutcome(item.audio, "failed", error=str(error))
        return outcome

    def _skipped(self, item: Item) -> TrackingOutcome:
        """Tell what was found before, which a summary lacks if a worker died or the audio moved."""
        record = written.record_of(min(self.targets(item).values()))
        made = record.origin if record else {}
        return TrackingOutcome(item.audio, "skipped", found=made.get("found", {}))

    def _pending(self, item: Item, origin: Origin) -> dict[str, Uri]:
        """Give those of `targets` that are to be written. Raises `DataError` if one may not be."""
        targets = self.targets(item)
        verdicts = {t: self._policy.verdict(t, origin, read_audio=True) for t in targets.values()}
        if refused := [target for target in verdicts if verdicts[target] == "refuse"]:
            raise DataError(self._policy.refusal(refused))
        return {form: target for form, target in targets.items() if verdicts[target] == "write"}

    def _write(
        self, form: str, rhythm: Rhythm, item: Item, target: Uri, made: dict[str, Any]
    ) -> None:
        try:
            with tempfile.SpooledTemporaryFile(_IN_MEMORY) as content:
                exports.write(form, rhythm, item.audio, content, model_name(self.model))
                if storage.is_file(target):  # or a crash could leave it with the new one's record
                    storage.remove(target)
                written.write(target, content, made)
        except OSError as error:
            raise DataError(f"{target}: cannot write ({error.strerror or error})") from error
