"""A real Prometheus, started with the scrape configuration that we ship."""

import contextlib
import json
import re
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

from tests.support import free_port

DASHBOARDS = Path(__file__).parents[2] / "dashboards"


def panel_queries():
    boards = (json.loads(path.read_text()) for path in sorted(DASHBOARDS.glob("*.json")))
    panels = (panel for board in boards for panel in board["panels"])
    return [target["expr"].replace("$run", ".*") for panel in panels for target in panel["targets"]]


@contextlib.contextmanager
def prometheus(head, scratch):
    """Yields a function that gives the series of a query."""
    config = (DASHBOARDS / "prometheus.yml").read_text().replace("/tmp/ray", head.folder)
    (scratch / "ray_auth_token").write_text(head.env["RAY_AUTH_TOKEN"])
    (scratch / "prometheus.yml").write_text(re.sub(r"\b10s\b", "2s", config))
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", f"--config.file={scratch}/prometheus.yml"]
    command += [f"--storage.tsdb.path={scratch}/tsdb", f"--web.listen-address={address}"]

    def query(expression, start, end):
        fields = urllib.parse.urlencode(
            {"query": expression, "start": start, "end": end, "step": 1}
        )
        with urllib.request.urlopen(f"http://{address}/api/v1/query_range?{fields}") as answer:
            return json.load(answer)["data"]["result"]

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            yield query
        finally:
            server.terminate()
