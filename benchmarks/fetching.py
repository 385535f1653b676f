"""`beatssl fetch` beside `curl | tar`, on a tar of 8 MB files from a server on this machine.

python benchmarks/fetching.py
"""

import argparse
import functools
import http.server
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from typing import Any

MEMBER = 8 * 10**6


class Sender(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source: Any, _: Any) -> None:
        try:
            self.connection.sendfile(source)
        except ConnectionError:  # a client that only looked the file up
            return

    def log_message(self, *_: Any) -> None:
        pass


def measured(command: str, out: str) -> tuple[float, float, int]:
    """Give a command's seconds, CPU seconds and peak memory in MB."""
    os.makedirs(out)
    began = time.perf_counter()
    process = subprocess.Popen(command, shell=True, cwd=out, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    assert status == 0, command
    shutil.rmtree(out)
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sender = functools.partial(Sender, directory=folder)
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), sender)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address, song = f"http://127.0.0.1:{server.server_port}/songs.tar", os.urandom(MEMBER)
        commands = {
            "curl | tar": f"curl -s {address} | tar x",
            "fetch": f"{sys.executable} -m beatssl fetch {address} --out . 2>/dev/null",
        }
        for size in arguments.megabytes:
            with tarfile.open(f"{folder}/songs.tar", "w") as tar:
                for number in range(size * 10**6 // MEMBER):
                    (header := tarfile.TarInfo(f"00/{number}.mp3")).size = MEMBER
                    tar.addfile(header, io.BytesIO(song))
            for name, command in commands.items():
                tries = (measured(command, f"{folder}/out") for _ in range(arguments.repeats))
                seconds, cpu, memory = min(tries)
                print(f"{size} MB, {name}: {seconds:.2f} s, {cpu:.2f} CPU s, {memory} MB of memory")
        server.shutdown()


if __name__ == "__main__":
    main()
