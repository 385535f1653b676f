"""Speed and drum SI-SDR of `hpss` beside librosa's, on one core.

python benchmarks/separation.py data/multitrack
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import librosa
import numpy as np
from threadpoolctl import threadpool_limits

from beatssl.audio.decode import read_audio
from beatssl.common.units import Samples
from beatssl.separation.hpss import Hpss

RATE = 16000


def si_sdr(estimate: Samples, truth: Samples) -> float:
    target = truth * (estimate @ truth) / (truth @ truth)
    return float(20 * np.log10(np.linalg.norm(target) / np.linalg.norm(estimate - target)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="a folder for each song, with mixture and drums")
    songs = [
        [read_audio(folder / f"{name}.flac", RATE) for name in ("mixture", "drums")]
        for folder in sorted(parser.parse_args().songs.iterdir())
    ]
    seconds = sum(len(mixture) for mixture, _ in songs) / RATE
    separators: dict[str, Callable[[Samples], Samples]] = {
        "none (the mixture)": lambda mixture: mixture,
        "librosa.effects.hpss": lambda mixture: librosa.effects.hpss(mixture)[1],
        "hpss, librosa's settings": Hpss(window=2048, harmonic_frames=31, margin=1).load().drums,
        "hpss, our defaults": Hpss().load().drums,
    }
    for name, separate in separators.items():
        separate(songs[0][0][:RATE])  # compiles
        began = time.process_time()
        estimates = [separate(mixture) for mixture, _ in songs]
        cost = (time.process_time() - began) / seconds * 30_000
        quality = np.mean(
            [si_sdr(e, drums) for e, (_, drums) in zip(estimates, songs, strict=True)]
        )
        print(f"{name:26} {cost:6.0f} ms for 30 s   {quality:5.1f} dB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
