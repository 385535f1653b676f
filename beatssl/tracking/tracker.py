"""Audio in, beats out. Torch is imported with the first model that needs it."""

from __future__ import annotations

import contextlib
import hashlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np

from beatssl.audio.envelope import Envelope
from beatssl.common import installed
from beatssl.common.import_paths import Trust
from beatssl.common.machine import default_device
from beatssl.common.units import Array, Bpm, Uri
from beatssl.decoding import Hints
from beatssl.decoding.search.kernels import compilation_postponed
from beatssl.errors import AudioWarning, ConfigError, HintWarning, TempoWarning
from beatssl.models.cues import Cues, find_rhythm
from beatssl.models.description import BUNDLED, model_name, read_description
from beatssl.models.listening import Audio, Content, as_source, listen_despite_damage, name_of
from beatssl.models.numpy_model import SavedNumpyModel, load_numpy_model
from beatssl.models.spec import ModelSpec
from beatssl.rhythm import Rhythm
from beatssl.separation.base import Source
from beatssl.tracking.hints import for_audio, gather

if TYPE_CHECKING:
    import torch

    from beatssl.models.model import RhythmModel

Backend = Literal["auto", "numpy", "torch"]


@contextlib.contextmanager
def warnings_left_to_results() -> Iterator[None]:
    """Silence a tracker's warnings, for a caller that reports each `Rhythm.warning` itself."""
    with warnings.catch_warnings():
        for category in (AudioWarning, HintWarning, TempoWarning):
            warnings.simplefilter("ignore", category)
        yield


def check_model(model: Uri | None, decoder: Mapping[str, Any], trust_code: Trust = False) -> None:
    """Raise what `Tracker.load` would for a wrong path or setting, without waiting for torch."""
    spec = read_description(model or BUNDLED, trust_code).spec
    spec.decoder.overridden(decoder).interval_range(spec.features.fps)


def load_tracking_model(
    place: Uri, trust_code: Trust = False, device: str | torch.device | None = None
) -> RhythmModel:
    """Load a model that has a head as a torch module, by default on a GPU if there is one."""
    from beatssl.models.saved import load_model
    from beatssl.training.loop import best_device

    model = load_model(place, best_device() if device is None else device, trust_code=trust_code)
    if model.head is None:
        raise ConfigError(f"{place}: has no head yet; run `beatssl finetune --from` it first")
    return model


def _load(
    place: Uri, backend: Backend, trust_code: Trust, device: str | torch.device | None
) -> RhythmModel | SavedNumpyModel:
    if backend not in get_args(Backend):
        raise ConfigError(f"unknown backend '{backend}'; choose from auto, numpy, torch")
    usual = default_device() if device is None and backend != "numpy" else "cpu"
    on_cpu = str(usual if device is None else device) == "cpu"
    if backend != "torch" and on_cpu and (model := load_numpy_model(place, trust_code)):
        return model
    if backend == "numpy":
        cause = "this kind of model" if on_cpu else f"on the device '{device}'"
        raise ConfigError(f"{place}: the numpy backend cannot run {cause}; use torch")
    need = f"{place}: this kind of model" if on_cpu else f"the device '{device}'"
    installed.require("the torch backend" if backend == "torch" else need, "torch")
    return load_tracking_model(place, trust_code, device)


class Tracker:
    """Finds the beats, downbeats and tempo of audio.

    Get one from `Tracker.load`, or make one from a `RhythmModel` that has a head. A `spec`, if
    given, takes the place of the model's own, such as to change its decoder.

    >>> import numpy as np
    >>> clicks = np.zeros(10 * 16000)
    >>> clicks[4000::8000] = 1
    >>> round(Tracker.load()(clicks, 16000).bpm)
    120
    """

    def __init__(self, model: RhythmModel | SavedNumpyModel, spec: ModelSpec | None = None) -> None:
        self._model = model if isinstance(model, SavedNumpyModel) else model.eval()
        self.spec = spec or model.spec
        self.name: str | None = None
        """What results call the model, if it was loaded: `bundled-2`, say, or its path."""
        self._metres_stated = self.spec.decoder.metres != model.spec.decoder.metres
        self.isolate = False
        """Whether files are decoded in a child process."""
        self._last: tuple[object, Array] | None = None
        """What the network last heard, and its activations."""

    @classmethod
    def load(
        cls,
        model: str | os.PathLike[str] | None = None,
        *,
        min_bpm: Bpm | None = None,
        max_bpm: Bpm | None = None,
        beats_per_bar: int | str | Sequence[int | str] | None = None,
        constant_tempo: bool | None = None,
        device: str | torch.device | None = None,
        backend: Backend = "auto",
        separator: Any = None,
        trust_code: Trust = False,
        **decoder: Any,
    ) -> Self:
        """Load a tracker from a model folder, a run or a shipped model; by default, `bundled`.

        `min_bpm` and `max_bpm` bound the tempo in beats a minute, and `beats_per_bar` gives the
        metres to choose from, such as 4 or "2+2+3". `constant_tempo` fits one even grid to each
        track. `device` is by default a GPU if there is one. `backend` is the library that runs the
        network: "numpy" runs the shipped kind of model on a CPU, "torch" runs any, and "auto"
        takes numpy where it can. `separator` replaces that of a model which hears stems.
        `trust_code` lets the model import an encoder from outside the package. Other keywords
        replace further settings of the model's decoder. Raises `ConfigError` for a wrong path or
        setting.

        >>> tracker = Tracker.load("bundled-2", min_bpm=60, device="cpu")
        >>> tracker.name, tracker.backend
        ('bundled-2', 'numpy')
        """
        named = {"min_bpm": min_bpm, "max_bpm": max_bpm, "beats_per_bar": beats_per_bar}
        named |= {"constant_tempo": constant_tempo}
        decoder |= {key: value for key, value in named.items() if value is not None}
        place = BUNDLED if model is None else os.fspath(model)
        loaded = _load(place, backend, trust_code, device)
        changes = {"decoder": loaded.spec.decoder.overridden(decoder)}
        changes |= {"separator": separator} if separator else {}
        tracker = cls(loaded, loaded.spec.changed(changes))
        tracker.name, tracker._metres_stated = model_name(place), "beats_per_bar" in decoder
        return tracker

    @property
    def backend(self) -> str:
        """The library that runs the network: "numpy" or "torch"."""
        return "numpy" if isinstance(self._model, SavedNumpyModel) else "torch"

    @property
    def model(self) -> RhythmModel:
        """The network as a torch module.

        Asking for it moves a tracker from numpy to torch, so that changes to it take effect.
        """
        if isinstance(self._model, SavedNumpyModel):
            installed.require("`tracker.model`", "torch")
            from beatssl.models.saved import build_model

            self._model = build_model(*self._model.source)
        return self._model

    @model.setter
    def model(self, model: RhythmModel) -> None:
        self._model, self.name, self._last = model, None, None

    @property
    def heard(self) -> set[str]:
        """The digests of the audio files that the model was trained on."""
        return self._model.heard

    @property
    def fingerprints(self) -> dict[str, bytes]:
        """The fingerprints of those files, by digest."""
        return self._model.fingerprints

    def activations(self, audio: Audio, sample_rate: int | None = None) -> Array:
        """Compute the probabilities that the decoder reads, for any audio that a call takes.

        The result is `(frames, outputs)`, and frame `i` lies at `i / spec.features.fps` seconds.

        >>> Tracker.load("bundled-2").activations([0.0] * 16000, 16000).shape
        (51, 2)
        """
        features, _, _ = self._listen(as_source(audio, sample_rate))
        return self._model.activations(features)

    def __call__(
        self, audio: Audio, sample_rate: int | None = None, *, hints: Any = None
    ) -> Rhythm:
        """Track audio, and return its `Rhythm`, whose times are in seconds.

        `audio` is a file's path, its bytes or a binary file object. It may also be samples, as an
        array or a tensor, with their rate in Hz as a pair or as two arguments. Raises `AudioError`
        for a file that cannot be tracked. Warns with `AudioWarning` if the file is damaged, and
        with `TempoWarning` if a constant tempo was asked for and the music keeps none.

        `hints` are beats that the result keeps and follows: an annotation file, times in seconds,
        `(time, position)` pairs, or a tuple of times and positions. New hints for the audio of the
        last call do not run the network again. Raises `DataError` for hints that contradict each
        other or lie past the end, and warns with `HintWarning` if no metre fits them.

            rhythm = tracker("song.mp3")
            rhythm = tracker(samples, 44100)
            rhythm = tracker("song.mp3", hints=[(12.0, 1), (12.5, 2), (13.0, 3), (13.5, 1)])
        """
        source, given = as_source(audio, sample_rate), gather(hints)
        if given and not (self.spec.head and "beat" in self.spec.head.outputs):
            raise ConfigError(
                f"{self.name or 'this model'}: does not track beats, so takes no hints"
            )
        features, envelope, damage = self._listen(source)
        rhythm = self.from_features(
            features, envelope, for_audio(given, envelope.seconds) if given else None
        )
        for line, category in ((rhythm.strays, TempoWarning), (rhythm.misfit, HintWarning)):
            if line:
                warnings.warn(f"{name_of(source)}: {line}", category, stacklevel=2)
        return replace(rhythm, damage=damage)

    def _listen(self, source: Source | Content) -> tuple[Array, Envelope, str | None]:
        features, envelope, damage = listen_despite_damage(self.spec, source, isolate=self.isolate)
        if damage:
            warnings.warn(f"{name_of(source)}: {damage}", AudioWarning, stacklevel=3)
        return features, envelope, damage

    def from_features(
        self, features: Array, envelope: Envelope, hints: Hints | None = None
    ) -> Rhythm:
        """Track what `listen` made of some audio, which trackers of one front end can share."""
        activations = self._activations(features, reuse=hints is not None)
        if hints and self._metres_stated:
            hints = replace(hints, may_add_metres=False)  # the user has said which there are
        with compilation_postponed():
            cues = Cues.of(self.spec, features, envelope)
            return find_rhythm(self.spec, activations, cues, hints)

    def _activations(self, features: Array, *, reuse: bool) -> Array:
        """Run the network, unless `reuse` is set and it has just heard the same spectrogram."""
        weights = () if isinstance(self._model, SavedNumpyModel) else self._model.parameters()
        changes = [weight._version for weight in weights if not weight.is_inference()]
        heard = hashlib.sha256(np.ascontiguousarray(features).data).digest(), changes
        last = self._last
        if not (reuse and last and last[0] == heard):
            last = self._last = heard, self._model.activations(features)
        return last[1]
