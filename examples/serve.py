"""A tracker behind Ray Serve, which answers an uploaded audio file with its beats as JSON.

    pip install 'ray[serve]'
    python examples/serve.py runs/mine    # a run, a model folder, or bundled
    curl --data-binary @song.mp3 http://127.0.0.1:8000

It listens on this machine only and asks for no password, so others need a proxy that does.
"""

import argparse
import asyncio
import os

# Read when Ray is imported: keep Ray's own ports on 127.0.0.1, and send no statistics.
os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}

import ray
from ray import serve
from starlette.requests import Request
from starlette.responses import JSONResponse

import beatssl


@serve.deployment(max_ongoing_requests=1, max_queued_requests=8)
class Beats:
    def __init__(self, model: str, most_bytes: int) -> None:
        self.tracker, self.most_bytes = beatssl.Tracker.load(model), most_bytes
        self.tracker.isolate = True  # a file that crashes the decoder leaves the replica up

    async def __call__(self, request: Request) -> JSONResponse:
        # The server passes on no more of a body than its stated length.
        if "transfer-encoding" in request.headers or "content-length" not in request.headers:
            return JSONResponse({"error": "send the audio with a Content-Length"}, 411)
        if int(request.headers["content-length"]) > self.most_bytes:
            return JSONResponse({"error": f"the limit is {self.most_bytes} bytes"}, 413)
        try:
            rhythm = await asyncio.to_thread(self.tracker, await request.body())
        except beatssl.AudioError as error:
            return JSONResponse({"error": error.reason}, 422)
        return JSONResponse(rhythm.as_dict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--most-mb", type=float, default=100, help="the largest upload")
    arguments = parser.parse_args()
    ray.init("local", include_dashboard=False)
    serve.start(http_options={"host": "127.0.0.1", "port": arguments.port})
    serve.run(Beats.bind(arguments.model, int(arguments.most_mb * 1e6)), blocking=True)
