"""Writes the labelled sets rendered, improvised, groove and pop909. See docs/model-card.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from beatssl.synth import improvise
from beatssl.synth.preset import SUBTLE
from bundling import grooves, scores
from bundling.performances import render_performance
from bundling.render import SECONDS, render
from bundling.synthesiser import SHARE, write_clip

_SONGS_A_STYLE = 2
_EXCERPTS_A_FILE = 3
_SEEDS = range(1_000_000, 1_001_200)  # of songs that pretraining does not generate
_PERFORMANCES = {"groove": 336, "pop909": 300}  # at most so many files of each set


def _style(number: int, style: Path, names: list[str], folder: Path) -> None:
    for take in range(_SONGS_A_STYLE):
        rng = np.random.default_rng([0, number, take])
        if score := grooves.improvise(style, names, rng):
            render(score, folder / f"style{number:03d}_{take}", rng)


def _game(number: int, data: bytes, folder: Path) -> None:
    if (score := scores.read_score(data)) and score.follows_its_grid():
        for take in range(_EXCERPTS_A_FILE):
            rng = np.random.default_rng([1, number, take])
            render(score, folder / f"game{number:03d}_{take}", rng)


def _performance(number: int, path: Path, folder: Path) -> None:
    rng = np.random.default_rng([2, number])
    render_performance(path, folder / path.stem, SECONDS, rng, varied=True)


def _improvised(seed: int, folder: Path) -> None:
    song = improvise(seed, SECONDS, preset=SUBTLE)
    if len(song.beats) > 1 and song.positions.all():
        audio = song.mixture / np.abs(song.mixture).max()
        write_clip(folder / str(seed), audio, song.beats, song.positions, song.sample_rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--midi", type=Path, required=True, help="holds groove/ and pop909/")
    parser.add_argument("--first", type=int, metavar="N", help="only so many pieces of each kind")
    options = parser.parse_args()
    first = options.first
    folder, rendered = options.folder, options.folder / "rendered"
    with ProcessPoolExecutor() as pool:
        styles, games = [*grooves.styles(SHARE).items()][:first], scores.game_files(SHARE)[:first]
        tasks = [pool.submit(_style, n, *style, rendered) for n, style in enumerate(styles)]
        tasks += [pool.submit(_game, n, data, rendered) for n, data in enumerate(games)]
        for name, most in _PERFORMANCES.items():
            paths = enumerate(sorted((options.midi / name).glob("*.mid"))[:most][:first])
            tasks += [pool.submit(_performance, n, path, folder / name) for n, path in paths]
        tasks += [pool.submit(_improvised, seed, folder / "improvised") for seed in _SEEDS[:first]]
        for task in tasks:
            task.result()
    print(f"{len(list(folder.rglob('*.flac')))} labelled clips in {folder}")


if __name__ == "__main__":
    main()
