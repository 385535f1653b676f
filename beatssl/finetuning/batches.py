"""Fine-tuning batches: augmented crops of annotated, self-labelled and unlabelled audio."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Bpm, Times
from beatssl.models.spec import TEMPO_CLASSES
from beatssl.pipeline.batches import Arrays, Segments, stack
from beatssl.pipeline.labelled import Clip
from beatssl.training.config import FinetuneConfig
from beatssl.training.targets import bell, crop_targets, tempo_target


class LabelledFeatures(NamedTuple):
    """Holds a spectrogram and what is known of it. None is unknown, and gives no loss."""

    features: Array
    beat: Times | None = None
    downbeat: Times | None = None
    bpm: Bpm | None = None
    passages: Array | None = None
    """`(passages, 2)` first and last frames of what is annotated. None is the whole of it."""
    heights: Mapping[str, Array] | None = None
    """By output, the target of each event that a model labelled. An annotated one has 1."""

    @property
    def annotated_frames(self) -> float:
        return len(self.features) if self.passages is None else float(np.diff(self.passages).sum())

    def window(self, length: int, rng: np.random.Generator) -> slice:
        """Draw the frames from which to crop: a passage, with what a crop needs around it."""
        if self.passages is None:
            return slice(0, None)
        sizes = np.diff(self.passages)[:, 0]
        start, end = rng.choice(self.passages, p=sizes / sizes.sum())
        spare = max(length - (end - start), 0)
        return slice(int(max(start - spare, 0)), int(end + spare) + 1)

    def known(self, frames: Array) -> Array:
        """Say for each of `frames` whether it is annotated."""
        if self.passages is None:
            return np.ones(len(frames), bool)
        starts, ends = self.passages.T
        return starts.searchsorted(frames, "right") > ends.searchsorted(frames)


class PseudoLabel(NamedTuple):
    """Holds what a model found in one unlabelled segment."""

    segment: int
    beat: Times | None
    downbeat: Times | None
    heights: Mapping[str, Array]
    confidence: float


def _of_clip(clip: Clip, fps: float) -> LabelledFeatures:
    track, annotation, seconds = clip.track, clip.track.annotation, len(clip.features) / fps
    beats = annotation.times if track.has_beats else None
    partial = annotation.annotated_seconds(seconds) < seconds
    passages = annotation.passages(seconds) * fps if partial else None
    return LabelledFeatures(clip.features, beats, annotation.downbeats, track.bpm, passages)


@dataclass(frozen=True)
class FinetuneBatches:
    config: FinetuneConfig
    fps: float
    clips: Sequence[Clip]
    unlabelled: Segments = ()
    own_labels: Sequence[PseudoLabel] = ()

    def example(self, lesson: LabelledFeatures, rng: np.random.Generator) -> Arrays:
        config, length = self.config, int(self.config.crop_seconds * self.fps)
        window = lesson.window(length, rng)
        features, time_map = config.augment.crop(lesson.features[window], length, rng)
        if config.head.task == "tempo":
            assert lesson.bpm is not None
            rate = np.ptp(time_map.source) / max(len(time_map) - 1, 1) or 1.0
            return {"features": features, "targets": tempo_target(lesson.bpm * rate, TEMPO_CLASSES)}
        neighbours = bell(config.blur_frames) if config.blur_frames else config.widen
        targets = np.zeros((length, len(config.head.outputs)), np.float32)
        weights, known = np.zeros_like(targets), lesson.known(time_map.source + window.start)
        for column, name in enumerate(config.head.outputs):
            if (times := getattr(lesson, name)) is not None:
                frames, heights = times * self.fps - window.start, (lesson.heights or {}).get(name)
                targets[:, column] = crop_targets(frames, time_map, length, neighbours, heights)
                weights[: len(time_map), column] = known * (config.downbeat_weight if column else 1)
        frames = np.array(len(time_map))
        return {"features": features, "targets": targets, "weights": weights, "frames": frames}

    def _extra(self, rng: np.random.Generator) -> Iterator[LabelledFeatures]:
        for _ in range(self.config.unlabelled_batch_size):
            yield LabelledFeatures(
                self.unlabelled[int(rng.integers(len(self.unlabelled)))]["features"]
            )
        for _ in range(self.config.self_training.batch_size if self.own_labels else 0):
            label = self.own_labels[int(rng.integers(len(self.own_labels)))]
            features = self.unlabelled[label.segment]["features"]
            yield LabelledFeatures(features, label.beat, label.downbeat, heights=label.heights)

    def _odds(self, labelled: Sequence[LabelledFeatures]) -> Array:
        """Weigh each clip's chance of being drawn, by its annotated length and its set's share.

        A long track is drawn more often than a short one, but does not drown it.
        """
        odds, shares = np.sqrt([each.annotated_frames for each in labelled]), self.config.shares
        sets = np.array([c.track.dataset if c.track.dataset in shares else "" for c in self.clips])
        for name in set(sets) if shares else ():
            odds[sets == name] *= (
                shares.get(name, 1 - sum(shares.values())) / odds[sets == name].sum()
            )
        return odds

    def batches(self, seed: int, first_step: int = 0) -> Iterator[Arrays]:
        """Yield batches without end. A step's batch depends only on the seed and the step."""
        labelled = [_of_clip(clip, self.fps) for clip in self.clips]
        odds = self._odds(labelled)
        for step in itertools.count(first_step):
            rng = np.random.default_rng([seed, step])
            picks = rng.choice(len(labelled), self.config.batch_size, p=odds / odds.sum())
            source = [*(labelled[pick] for pick in picks), *self._extra(rng)]
            yield stack([self.example(known, rng) for known in source])
