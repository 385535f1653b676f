"""As much of Google Cloud Storage's JSON interface as pyarrow uses, with one bucket: `music`."""

import functools
import json
import multiprocessing
import re
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.faults.proxy import Proxy

PATIENCE = 0.03
"""Seconds, for Google's client. A fault takes longer, so that the client makes no long pause."""


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _reply(self, status, body=b"", **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def _about(self, name):
        size = str(len(self.server.objects[name]))
        return {"bucket": "music", "name": name, "size": size, "generation": "1"}

    def _upload(self, query, body):
        uploads = self.server.uploads
        if self.command == "POST":
            uploads.append([query.get("name") or json.loads(body)["name"], b""])
            place = f"http://{self.headers['Host']}/upload/storage/v1/b/music/o"
            return self._reply(200, Location=f"{place}?upload_id={len(uploads) - 1}")
        upload = uploads[int(query["upload_id"])]
        first, size = re.match(r"bytes (\d*).*/(.*)", self.headers["Content-Range"]).groups()
        if first:
            upload[1] = upload[1][: int(first)] + body
        if size == "*":
            return self._reply(
                308, **{"Range": f"bytes=0-{len(upload[1]) - 1}"} if upload[1] else {}
            )
        self.server.objects[upload[0]] = upload[1]
        return self._reply(200, self._about(upload[0]))

    def _serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        address, objects = urlsplit(self.path), self.server.objects
        query = dict(parse_qsl(address.query))
        bucket, listing, name = re.search(r"/b/([^/]+)(/o)?/?(.*)", address.path).groups()
        if bucket != "music" or ((name := unquote(name)) and name not in objects):
            return self._reply(404, {"error": {"code": 404, "message": "Not Found"}})
        if address.path.startswith("/upload"):
            return self._upload(query, body)
        if not listing:
            return self._reply(200, {"name": bucket})
        if not name:
            names = sorted(n for n in objects if n.startswith(query.get("prefix", "")))
            return self._reply(200, {"items": list(map(self._about, names))})
        if self.command == "DELETE":
            del objects[name]
            return self._reply(204)
        if query.get("alt") != "media":
            return self._reply(200, self._about(name))
        first = int(re.match(r"bytes=(\d+)", self.headers.get("Range", "bytes=0"))[1])
        return self._reply(200, objects[name][first:], x_goog_generation=1)

    do_GET = do_PUT = do_POST = do_DELETE = _serve


@functools.cache
def _proxy():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    server.objects, server.uploads = {}, []
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return Proxy(f"http://127.0.0.1:{server.server_port}")


def _fail(fault, times, words):
    proxy = _proxy()
    met = proxy.faults
    proxy.fail(fault, times, lambda request: words in request and not time.sleep(2 * PATIENCE))
    return proxy.url, met


class Gcs(ProcessPoolExecutor):
    """It has a process of its own, since pyarrow holds Python's lock during some requests."""

    def __init__(self):
        super().__init__(1, multiprocessing.get_context("spawn"))
        self.endpoint = self.submit(_fail, None, 0, "").result()[0].removeprefix("http://")

    def fail(self, fault, times=10**9, words=""):
        """Meet the next requests that hold `words` with `fault`. Gives the faults met before."""
        return self.submit(_fail, fault, times, words).result()[1]

    def mend(self):
        return self.fail(None, 0)
