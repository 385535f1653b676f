"""The time that `beatssl runs` takes to list copies of one run.

python benchmarks/runs.py RUN
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--copies", type=int, default=1000)
    arguments = parser.parse_args()
    files = [*arguments.run.glob("*.json"), arguments.run / "config.yaml"]
    texts = {file.name: file.read_text() for file in files}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(arguments.copies):
            (copy := Path(folder, str(number))).mkdir()
            for name, text in texts.items():
                (copy / name).write_text(text.replace("\nseed: 0", f"\nseed: {number}"))
        began = time.perf_counter()
        table = subprocess.check_output([sys.executable, "-m", "beatssl", "runs", folder])
        seconds, cpu = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{len(table.splitlines()) - 1} runs: {seconds:.1f} s, {sum(cpu[:2]):.1f} CPU s")


if __name__ == "__main__":
    main()
