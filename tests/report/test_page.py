"""The report in a real browser."""

import json
import os
import re
import shutil
import subprocess
import urllib.parse

import pytest

from beatssl.workflow import run_job
from tests.support import tiny_job

NAME = "=<img src=x onerror=alert(1)> & é"

# Added to a copy of the page: once all has loaded, it logs what it finds.
PROBE = """<script>addEventListener("load", async () => {
  const players = [...document.querySelectorAll("audio")];
  const decode = async player => {
    const bytes = await (await fetch(player.src)).arrayBuffer();
    return (await new OfflineAudioContext(1, 1, 22050).decodeAudioData(bytes)).duration;
  };
  const found = JSON.stringify({
    seconds: await Promise.all(players.map(decode)),
    widths: [...document.images].map(image => image.naturalWidth),
    captions: [...document.querySelectorAll("figcaption")].map(node => node.textContent),
    sources: [...document.querySelectorAll("[src],[href]")].map(n => (n.src || n.href).slice(0, 5)),
  });
  console.log(`found:${encodeURIComponent(found)}:end`);
})</script>"""


@pytest.fixture(scope="module")
def run(labelled, tuned_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "set").mkdir()
    for suffix in (".flac", ".beats"):
        shutil.copy(labelled / f"song_0009{suffix}", folder / "set" / f"plain{suffix}")
        shutil.copy(labelled / f"song_0000{suffix}", folder / "set" / f"{NAME}{suffix}")
    run_job(tiny_job("stages=evaluate", test=folder / "set", start=tuned_run, out=folder / "run"))
    return folder / "run"


def test_overlap_with_training_audio_is_reported(run):
    assert json.loads((run / "metrics.json").read_text())["evaluate"]["overlap"] == [NAME]
    assert "Not counted, heard in training: 1 (=&lt;img" in (run / "report.html").read_text()


@pytest.mark.timeout(120)
def test_the_page_works_offline_and_a_file_name_stays_text(run, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    (tmp_path / "page.html").write_text((run / "report.html").read_text() + PROBE)
    command = [browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
    command += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path}/profile", "--enable-logging=stderr"]
    command += [(tmp_path / "page.html").as_uri()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = (re.search("found:(.*):end", line) for line in process.stderr)
            found = json.loads(urllib.parse.unquote(next(filter(None, lines))[1]))
        finally:
            process.terminate()
    assert found["seconds"] == pytest.approx([15, 15], abs=0.2)
    assert len(found["widths"]) == 2 and min(found["widths"]) > 500
    assert set(found["sources"]) == {"data:"}
    assert any(caption.startswith(NAME) for caption in found["captions"])
