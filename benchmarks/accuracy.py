"""Scores a model on annotated sets, with madmom and librosa measured beside it.

A set with a test split is scored on that, any other on all its tracks. Prints a Markdown table.
Every tracker's tempo is taken from its beats, in the same way.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from peers import madmom_rhythm

import beatssl
from beatssl.common import progress, storage
from beatssl.corpora import LabelledTrack
from beatssl.evaluation.assess import assess_tracker
from beatssl.evaluation.baselines import librosa_beats
from beatssl.evaluation.scoring import Scores, all_scores, mean_scores
from beatssl.evaluation.sets import ScoredSet, load_sets
from beatssl.models.spec import Task
from beatssl.pipeline.digest import digest_file
from beatssl.rhythm import Rhythm

PEERS: dict[str, tuple[Callable[[str], Rhythm], Task]] = {
    "madmom": (madmom_rhythm, "joint"),
    "librosa": (librosa_beats, "beats"),
}
COLUMNS = {
    "f1": "beat F1",
    "cmlt": "CMLt",
    "amlt": "AMLt",
    "downbeat_f1": "downbeat F1",
    "accuracy1": "Accuracy 1",
    "accuracy2": "Accuracy 2",
}


def estimate(peer: str, audio: str, keep: str | None) -> Rhythm:
    """Track a file with a peer.

    Under `keep` the result is filed by the audio's digest, and computed only once.
    """
    if keep is None:
        return PEERS[peer][0](audio)
    path = storage.join(keep, peer, f"{digest_file(audio)[0]}.json")
    if not storage.is_file(path):
        rhythm = PEERS[peer][0](audio)
        storage.write_json(path, rhythm.as_dict() | {"beats": rhythm.beats.tolist()})
    kept = storage.read_json(path)
    positions = None if kept["positions"] is None else np.array(kept["positions"], int)
    return Rhythm(np.array(kept["beats"], float), positions)


def peer_scores(peer: str, tracks: Sequence[LabelledTrack], keep: str | None) -> Scores:
    rows = []
    with progress.bar(peer, len(tracks)) as advance:
        for track in tracks:
            rows.append(all_scores(track, estimate(peer, track.audio, keep), PEERS[peer][1]))
            advance(len(rows), "")
    return mean_scores(rows)


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", metavar="LABELLED", nargs="+", help="annotated sets")
    parser.add_argument("--model", default="bundled", help="a model folder or a run")
    parser.add_argument("--keep", metavar="DIR", help="a folder for the peers' estimates")
    parser.add_argument("--split", help="train, val, test or all")
    parser.add_argument("--first", type=int, metavar="N", help="only so many tracks of each set")
    arguments = parser.parse_args()
    lines = [line("set", "tracker", *COLUMNS.values()), "|---" * (len(COLUMNS) + 2) + "|"]
    try:
        tracker = beatssl.Tracker.load(arguments.model)
        for place in arguments.labelled:
            (found,) = load_sets([place], arguments.split)
            split, tracks = found.split, found.tracks[: arguments.first]
            ours = assess_tracker([ScoredSet(found.name, split, tracks)], tracker)
            tracks = [t for t, row in zip(tracks, ours["tracks"], strict=True) if not row["apart"]]
            means = {"beatssl": ours["mean"]}
            means |= {peer: peer_scores(peer, tracks, arguments.keep) for peer in PEERS}
            for name, scores in means.items():
                cells = (f"{scores[key]:.3f}" if key in scores else "-" for key in COLUMNS)
                lines.append(line(f"{Path(place).name}, {split} ({len(tracks)})", name, *cells))
    except beatssl.BeatsslError as error:
        parser.exit(error.exit_code, f"{error}\n")
    print("\n".join(lines))


if __name__ == "__main__":
    main()
