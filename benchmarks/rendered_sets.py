"""Renders excerpts of Groove MIDI and ASAP as labelled sets, for measuring adaptation.

    python benchmarks/rendered_sets.py data/midi OUT

Each set gets the folders train, val and test, which share no drummer or piece.
"""

import argparse
import sys
import zlib
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))

from bundling.performances import render_performance

_CLIPS = {"train": 48, "val": 32, "test": 40}
_SECONDS = 30.0
_DRUMMERS = {"val": ("drummer3", "drummer4", "drummer9"), "test": ("drummer7", "drummer8")}


def _split(name: str, path: Path) -> str:
    if name == "groove":
        drummer = path.stem.partition("_")[0]
        return next((split for split, who in _DRUMMERS.items() if drummer in who), "train")
    piece = path.stem.rpartition("_")[0]
    return ("train", "train", "val", "test")[zlib.crc32(piece.encode()) % 4]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("midi", type=Path)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    for name in ("groove", "asap"):
        rng, left = np.random.default_rng(0), dict(_CLIPS)
        paths = sorted((options.midi / name).glob("*.mid"))
        for path in (paths[index] for index in rng.permutation(len(paths))):
            if left[split := _split(name, path)]:
                stem = options.out / name / split / path.stem
                left[split] -= render_performance(path, stem, _SECONDS, rng, varied=False)
        print(name, {split: _CLIPS[split] - left[split] for split in left})


if __name__ == "__main__":
    main()
