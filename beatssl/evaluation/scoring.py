"""Scores of tracks and their means. A score is left out where the track has no labels for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from beatssl.common.units import Array, Bpm, Times
from beatssl.corpora import LabelledTrack
from beatssl.corpora.policy import why_apart
from beatssl.evaluation.activation import salience_scores
from beatssl.evaluation.diagnosis import bar_error, beat_error
from beatssl.evaluation.metrics import CONTINUITY, WARM_UP, beat_scores, f_measure
from beatssl.models.cues import Cues, find_rhythm
from beatssl.models.spec import ModelSpec, Task
from beatssl.pipeline.labelled import Clip
from beatssl.rhythm import Rhythm

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel

Scores = dict[str, Any]
"""Each score is a float. A track may also have the words `too_short` and `error_kind`."""

_TEMPO_TOLERANCE = 0.04
_RELATED_TEMPI = (1, 2, 3, 1 / 2, 1 / 3)
_DECISIVE = ("f1", "downbeat_f1")


@dataclass(frozen=True)
class Prediction:
    """Holds a track with a model's activations, which is all that scoring it needs.

    It holds no spectrogram, so it is cheap to send to a worker.
    """

    track: LabelledTrack
    activations: Array
    cues: Cues = Cues()  # noqa: RUF009 - it is immutable

    @classmethod
    def of(cls, spec: ModelSpec, clip: Clip, activations: Array) -> Self:
        return cls(clip.track, activations, Cues.of(spec, clip.features, clip.envelope))


Pairs = Sequence[Prediction]


class Scorer(Protocol):
    """Does what `decode_and_score` does, in this process or on evaluation workers."""

    def __call__(self, spec: ModelSpec, pairs: Pairs, *, quick: bool) -> list[Scores]: ...


def predict(model: "RhythmModel", clips: Sequence[Clip]) -> list[Prediction]:
    """Run a model on clips, so that `decode_and_score` scores it as a `Tracker` would be scored."""
    return [Prediction.of(model.spec, clip, model.activations(clip.features)) for clip in clips]


def tempo_scores(reference: Bpm, estimate: Bpm | None) -> Scores:
    """Score an estimated tempo by Accuracy 1 and Accuracy 2.

    Accuracy 1 asks for the tempo within 4 %. Accuracy 2 also takes 2, 3, 1/2 or 1/3 times it.
    """
    right = [abs((estimate or 0) / (reference * f) - 1) <= _TEMPO_TOLERANCE for f in _RELATED_TEMPI]
    return {"accuracy1": float(right[0]), "accuracy2": float(any(right))}


def has_labels(track: LabelledTrack, task: Task) -> bool:
    if task == "tempo":
        return track.bpm is not None
    return track.annotation.downbeats is not None if task == "downbeats" else track.has_beats


def all_scores(
    track: LabelledTrack, rhythm: Rhythm, task: Task, *, trim: bool = True, quick: bool = False
) -> Scores:
    """Score a rhythm on everything that both the task and the track's labels cover.

    Only the annotated passages count, and with `trim` not the first 5 s. Where that leaves no beat
    or no downbeat, those scores are absent, and `too_short` says which. Unless `quick`, the
    continuity scores and the `error_kind` are there too.
    """
    labels, scores = track.annotation, Scores()
    duration = max(track.seconds, *labels.times[-1:], *rhythm.beats[-1:], 0.0)
    passages, first = labels.passages(duration), WARM_UP if trim else -np.inf

    def scored(times: Times) -> Times:
        return times[(times >= first) & labels.covers(times, duration)]

    events = {}
    if task in ("beats", "joint") and track.has_beats:
        events["beats"] = scored(labels.times), scored(rhythm.beats)
    if task in ("downbeats", "joint") and labels.downbeats is not None:
        events["downbeats"] = scored(labels.downbeats), scored(rhythm.downbeats)
    for name, (reference, estimate) in events.items():
        if not len(reference):
            scores.setdefault("too_short", name)
            continue
        own = {"f1": f_measure(reference, estimate, trim=False)}
        own |= {} if quick else _continuity(reference, estimate, passages)
        scores |= {"downbeat_" * (name == "downbeats") + key: value for key, value in own.items()}
    if task != "downbeats" and track.bpm:
        scores |= tempo_scores(track.bpm, rhythm.bpm)
    if not quick:
        kind = beat_error(*events["beats"]) if "f1" in scores else None
        if not kind and "downbeat_f1" in scores and labels.positions is not None:
            late = labels.times >= first
            kind = bar_error(labels.times[late], labels.positions[late], events["downbeats"][1])
        scores |= {"error_kind": kind} if kind else {}
    return scores


def _continuity(reference: Times, estimate: Times, passages: Array) -> Scores:
    """Average the continuity scores over the passages that have two beats, by their beats."""
    parts = [
        [times[(start <= times) & (times <= end)] for times in (reference, estimate)]
        for start, end in passages
    ]
    parts = [part for part in parts if len(part[0]) > 1]
    rows, total = [beat_scores(*p, trim=False) for p in parts], sum(len(p[0]) for p in parts)
    return {
        name: sum(row[name] * (len(part[0]) / total) for row, part in zip(rows, parts, strict=True))
        for name in (CONTINUITY if rows else ())
    }


def decode_and_score(spec: ModelSpec, pairs: Pairs, *, quick: bool) -> list[Scores]:
    """Decode each track's activations and score the result.

    If `quick`, only the scores that `validation_score` needs are computed.
    """
    assert spec.head is not None
    rows = []
    for pair in pairs:
        track, activations = pair.track, pair.activations
        rhythm = find_rhythm(spec, activations, pair.cues)
        scores = all_scores(track, rhythm, spec.head.task, quick=quick)
        if not quick and "f1" in scores:
            labels, fps = track.annotation, spec.features.fps
            known = labels.covers(np.arange(len(activations)) / fps, len(activations) / fps)
            scores |= salience_scores(activations[:, 0] * known, labels.times, fps)
        rows.append(scores)
    return rows


def counts(row: Mapping[str, Any]) -> bool:
    """Tell whether a track's row counts in a mean."""
    return not row.get("apart")


def mean_scores(rows: Sequence[Mapping[str, Any]]) -> Scores:
    """Average each score over the rows that have it and count."""
    rows = list(filter(counts, rows))
    names = dict.fromkeys(k for row in rows for k, value in row.items() if isinstance(value, float))
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in names}


def main_score(scores: Mapping[str, Any]) -> str:
    """Name the score that a task is known by."""
    return next((name for name in _DECISIVE if name in scores), "accuracy2")


def validation_score(rows: Sequence[Scores]) -> float:
    """Reduce scores to the one figure that picks checkpoints and settings.

    It is the mean of the F1 scores, or for tempo of the two accuracies.
    """
    means = mean_scores(rows)
    decisive = [means[name] for name in _DECISIVE if name in means]
    return float(np.mean(decisive or [*means.values()] or [0.0]))


def track_rows(tracks: Sequence[LabelledTrack], scores: Sequence[Scores]) -> list[dict[str, Any]]:
    """Give each track's scores with its names, and with why it stands `apart` if it does."""
    return [
        {"dataset": t.dataset, "track": t.name, "audio": t.audio, "apart": why_apart(t), **score}
        for t, score in zip(tracks, scores, strict=True)
    ]


PROBE_SCORES = {
    "probe_f1": "beat F1",
    "probe_downbeat_f1": "downbeat F1",
    "probe_accuracy1": "Accuracy 1",
    "probe_accuracy2": "Accuracy 2",
}
"""What a probe may add to a record of pretraining, and the name of each."""


def probe_summary(record: Mapping[str, float]) -> str:
    """Put a record's probe scores into words, or return an empty string if it has none."""
    return ", ".join(
        f"{name} {record[key]:.3f}" for key, name in PROBE_SCORES.items() if key in record
    )
