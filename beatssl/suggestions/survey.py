"""What a model makes of one track, in a few kilobytes."""

from typing import NamedTuple

import numpy as np
import torch

from beatssl.audio import silence
from beatssl.common.units import Array, Seconds, Uri
from beatssl.decoding.rules.nonmusic import is_music
from beatssl.decoding.texture import measure_texture
from beatssl.errors import AudioError
from beatssl.models.listening import listen
from beatssl.tracking.tracker import Tracker

_EXCERPT: Seconds = 40.0
_PARTS = 4  # an excerpt may begin at each quarter of its length
_SHORTEST: Seconds = 6.0  # the first 5 s of a track are never scored
_FEWEST_BEATS = 4
_LEAST_MUSIC = 1 / 3  # of the excerpt's changing sound
_LONGEST_BEAT: Seconds = 3.0
_MOST_TRUST = 0.35  # in the beats of a model that may be as sure of syllables


class Survey(NamedTuple):
    audio: Uri
    seconds: Seconds
    embedding: Array
    """The mean and deviation over time of the encoder's first, middle and last layer."""
    confidence: float
    beats: int
    """How many were found in the excerpt."""
    music: float = 1.0
    """The share of the excerpt's changing sound that has beats."""

    def require_worth_labelling(self) -> None:
        """Raise `AudioError` if the track is too short to annotate, or is not music."""
        if self.seconds < _SHORTEST:
            raise AudioError(self.audio, "too short", f"under {_SHORTEST:g} s")
        if self.beats < _FEWEST_BEATS:
            raise AudioError(self.audio, "no beats found")
        if self.music < _LEAST_MUSIC:
            raise AudioError(self.audio, "mostly not music")


def _busiest(features: Array, frames: int, still: Array) -> Array:
    """Cut the excerpt with the least unchanging sound, and of equals the nearest to the middle."""
    last = max(len(features) - frames, 0)
    starts = sorted(range(0, last + 1, frames // _PARTS), key=lambda start: abs(start - last / 2))
    start = min(starts, key=lambda start: round(still[start : start + frames].mean(), 1))
    return features[start : start + frames]


@torch.inference_mode()
def survey(tracker: Tracker, audio: Uri) -> Survey:
    """Embed and track 40 s of a file. Raises `AudioError` if it cannot be read, or is silent."""
    model, spec = tracker.model, tracker.spec
    assert model.head is not None
    features, envelope = listen(spec, audio, isolate=tracker.isolate)
    if silence.is_silent(envelope):
        raise AudioError(audio, "silent")
    frames = round(_EXCERPT * spec.features.fps)
    excerpt = _busiest(features, frames, spec.inactivity(features).still)
    layers = model.encoder(
        torch.tensor(excerpt, device=model.encoder.standardise.mean.device)[None]
    )
    rhythm = spec.decode(model.head(layers)[0].float().sigmoid().cpu().numpy(), excerpt)
    chosen = (layers[i][0].float().cpu().numpy() for i in (0, len(layers) // 2, -1))
    embedding = np.concatenate([np.r_[each.mean(axis=0), each.std(axis=0)] for each in chosen])
    beats, fps = rhythm.beats, spec.features.fps
    taps_through_speech = spec.decoder.name != "flexible"
    if taps_through_speech and spec.is_spectrogram and rhythm.strengths is not None:
        strengths = np.minimum(rhythm.strengths, _MOST_TRUST)
        beats = beats[is_music(beats, strengths, measure_texture(excerpt, fps), fps)]
    intervals, changing = np.diff(beats), np.count_nonzero(~spec.inactivity(excerpt).still) / fps
    music = min(float(intervals[intervals < _LONGEST_BEAT].sum() / max(changing, 1)), 1)
    return Survey(audio, envelope.seconds, embedding, rhythm.confidence or 0.0, len(beats), music)
