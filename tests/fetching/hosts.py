"""A web server on loopback, and small archives in the layouts of the published corpora."""

import contextlib
import hashlib
import http.server
import io
import re
import tarfile
import threading
import zipfile
from pathlib import PurePosixPath

from beatssl.fetching.sources import _JAMENDO_TABLES


class Host(http.server.ThreadingHTTPServer):
    """Serves `files`, and hangs up once at the byte `breaks[name]`. `starts` logs requests."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.breaks, self.starts = {}, {}, []
        self.ranges, self.stays_broken, self.busy_replies = True, False, 0
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        host, name = self.server, self.path[1:].partition("?")[0]
        if (data := host.files.get(name)) is None:
            return self.send_error(404)
        if host.busy_replies:
            host.busy_replies -= 1
            return self.send_error(503)
        start = int(re.search(r"\d+", self.headers["Range"])[0]) if host.ranges else 0
        host.starts.append((name, start))
        self.send_response(206 if host.ranges else 200)
        self.send_header("Content-Length", len(data) - start)
        if host.ranges:
            self.send_header("Content-Range", f"bytes {start}-{len(data) - 1}/{len(data)}")
        self.end_headers()
        # The first two requests for a file only look it up.
        is_late = sum(asked == name for asked, _ in host.starts) > 2
        end = host.breaks.get(name) if is_late else None
        if end and not host.stays_broken:
            del host.breaks[name]
        with contextlib.suppress(ConnectionError):
            return self.wfile.write(data[start:end])


def tar_of(members, compression=""):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=f"w:{compression}") as tar:
        for name, data in members.items():
            (header := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(header, io.BytesIO(data))
    return file.getvalue()


def zip_of(members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def listed(files, algorithm, gap=" "):
    lines = (f"{hashlib.new(algorithm, data).hexdigest()}{gap}{n}\n" for n, data in files.items())
    return "".join(lines).encode()


def fma(name, files, listed_as=None):
    members = {"checksums": listed(listed_as or files, "sha1", "  "), **files}
    inside = {f"{name}/{member}": data for member, data in members.items()}
    return {f"{name}.zip": zip_of(inside, zipfile.ZIP_BZIP2)}


def jamendo(tracks, quality="audio"):
    tars = {
        f"raw_30s_{quality}-{folder}.tar": tar_of(
            {name: data for name, data in tracks.items() if name.startswith(folder)}
        )
        for folder in sorted({name[:2] for name in tracks})
    }
    numbers = [int(name[3:].split(".")[0]) for name in tracks]
    rows = [f"track_{number:07d}\tartist_{number:06d}\n" for number in numbers]
    tables = dict.fromkeys(_JAMENDO_TABLES, rows)
    tables |= {name: rows[:1] if "-test" in name else rows[1:] for name in tables if "-" in name}
    return tars | {
        f"raw_30s_{quality}_sha256_tars.txt": listed(tars, "sha256"),
        f"raw_30s_{quality}_sha256_tracks.txt": listed(tracks, "sha256"),
        **{
            PurePosixPath(name).name: "".join(["TRACK_ID\tARTIST_ID\n", *own]).encode()
            for name, own in tables.items()
        },
    }


def magnatagatune(clips):
    third = len(whole := zip_of(clips)) // 3 + 1
    rows = "".join(f'"{name}"\t"An Artist"\n' for name in clips)
    parts = {f"mp3.zip.00{n + 1}": whole[n * third : (n + 1) * third] for n in range(3)}
    return parts | {"clip_info_final.csv": f'"mp3_path"\t"artist"\n{rows}'.encode()}
