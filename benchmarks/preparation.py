"""`beatssl prepare` beside a librosa script on one core, then on ten times the corpus. For Linux.

python benchmarks/preparation.py data/fma_small
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

import librosa
import soundfile
from costs import run_beatssl
from workload import RATE, librosa_mining, seconds_each, use_cores, write_copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path, help="a folder of 30 s MP3s")
    parser.add_argument("--files", type=int, default=62, help="of the smaller corpus")
    parser.add_argument("--recipe", default="plp-paper")
    arguments = parser.parse_args()
    clips, sizes = sorted(arguments.audio.rglob("*.mp3")), (arguments.files, 10 * arguments.files)
    cores = os.sched_getaffinity(0)
    use_cores(1)
    decoding = seconds_each(soundfile.read, clips)
    plain = seconds_each(
        lambda c: librosa_mining(librosa.load(c, sr=RATE)[0], one_stft=False), clips
    )
    tuned = seconds_each(lambda c: librosa_mining(librosa.load(c, sr=RATE)[0]), clips)
    print(f"soundfile.read {1000 * decoding:.1f} ms a clip")
    print(f"librosa script {1000 * plain:.1f} ms, or {1000 * tuned:.1f} ms with one STFT")
    if others := cores - os.sched_getaffinity(0):  # measuring memory takes time too
        os.sched_setaffinity(0, others)
    costs = []
    for count in sizes:
        with tempfile.TemporaryDirectory() as folder:
            audio, store = write_copies(clips, count, Path(folder, "audio")), Path(folder, "store")
            command = ["prepare", audio, "--out", store, "--recipe", arguments.recipe]
            costs.append(run_beatssl(*command, core=min(cores)))
            hours = json.loads((store / "summary.json").read_text())["hours"]
            stored = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
        print(
            f"{count} clips: {costs[-1]}, "
            f"store {stored / 1e6:.0f} MB or {stored / 1e6 / hours:.1f} MB an accepted hour"
        )
    (short, small), (long, large) = costs
    each = (long - short) / (sizes[1] - sizes[0])
    print(f"without start-up {1000 * each:.1f} ms a clip, {plain / each:.2f} times as fast")
    print(
        f"ten times the corpus: {long / short:.1f} times as long, memory {large / small - 1:+.1%}"
    )


if __name__ == "__main__":
    main()
