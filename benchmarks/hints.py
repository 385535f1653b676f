"""Scores each kind of hint, taken from the annotations, beside the same tracks without it.

Only the beats outside the hinted bar count, and none in the first 5 s. The last line tells how
well `suggest` points to the beats that are wrong.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import beatssl
from beatssl.audio.decode import read_audio
from beatssl.common.units import Array, Times
from beatssl.corpora import Annotation, load_labelled
from beatssl.evaluation.metrics import f_measure
from beatssl.suggestions.passages import doubtful_passages

RATE = 16000
TOLERANCE, TAP_ERROR = 0.07, 0.05  # seconds
RNG = np.random.default_rng(0)

Give = Callable[[Times, Array], Any]
KINDS: dict[str, tuple[float, Give]] = {
    "the first bar": (0, lambda times, positions: (times, positions)),
    "a bar in the middle": (0.5, lambda times, positions: (times, positions)),
    "one downbeat": (0, lambda times, positions: [(times[0], 1)]),
    "four taps": (0, lambda times, positions: abs(times + RNG.uniform(-1, 1, 4) * TAP_ERROR)),
}
"""For each kind: how far through the track its bar lies, and the hints from that bar's beats."""


def scores(rhythm: beatssl.Rhythm, truth: Annotation, given: slice) -> list[float]:
    """Return the beat and downbeat F1 outside the `given` beats."""
    start, end = truth.times[given][[0, -1]] + (-TOLERANCE, TOLERANCE)
    pairs = (truth.times, rhythm.beats), (truth.times[truth.positions == 1], rhythm.downbeats)
    return [f_measure(*(t[(t < start) | (t > end)] for t in pair)) for pair in pairs]


def pointed_to(rhythm: beatssl.Rhythm, truth: Times) -> Array:
    """Mark the annotated beats that `rhythm` misses, and those that lie in a doubtful passage."""
    missed = np.abs(truth[:, None] - rhythm.beats).min(axis=1, initial=np.inf) > TOLERANCE
    inside = [(start <= truth) & (truth <= end) for start, end, _ in doubtful_passages(rhythm)]
    return np.array([missed, np.any([*inside, np.zeros(len(truth))], axis=0)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "labelled", metavar="LABELLED", nargs="+", help="sets; of one with splits, `val` is used"
    )
    parser.add_argument("--model", default="bundled", help="a model folder or a run")
    arguments = parser.parse_args()
    rows, marks = {kind: list[list[float]]() for kind in KINDS}, []
    try:
        tracker = beatssl.Tracker.load(arguments.model)
        for place in arguments.labelled:
            tracks = load_labelled(place).tracks
            for track in [track for track in tracks if track.split == "val"] or tracks:
                truth = track.annotation
                if truth.positions is None or len(bars := np.flatnonzero(truth.positions == 1)) < 3:
                    continue
                plain = tracker(samples := read_audio(track.audio, RATE), RATE)
                marks.append(pointed_to(plain, truth.times))
                for kind, (share, give) in KINDS.items():
                    first, stop = bars[int(share * (len(bars) - 1)) :][:2]
                    given = slice(first, first + 4 if kind == "four taps" else stop)
                    hints = give(truth.times[given], truth.positions[given])
                    hinted = tracker(samples, RATE, hints=hints)
                    rows[kind].append(scores(plain, truth, given) + scores(hinted, truth, given))
    except beatssl.BeatsslError as error:
        parser.exit(error.exit_code, f"{error}\n")
    print("| hint | tracks | beat / downbeat F1 without | with |\n|---|---|---|---|")
    for kind, each in rows.items():
        cells = "{:.3f} / {:.3f} | {:.3f} / {:.3f}".format(*np.mean(each, axis=0))
        print(f"| {kind} | {len(each)} | {cells} |")
    missed, doubted = np.concatenate(marks, axis=1)
    share = (missed & doubted).sum() / max(missed.sum(), 1)
    print(
        f"Doubtful passages hold {doubted.mean():.0%} of the beats, and {share:.0%} of the misses."
    )


if __name__ == "__main__":
    main()
