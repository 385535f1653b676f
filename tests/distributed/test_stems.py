"""Audio through separation actors into two-worker training."""

import json

import pytest

from beatssl import Tracker
from tests.support import beatssl

pytestmark = pytest.mark.ray


@pytest.mark.slow
def test_stem_match_streams_through_separation_into_two_workers(unlabelled, labelled, tmp_path):
    settings = ["encoder={layers: 2, width: 8}", "method={segment_seconds: 7, crop_seconds: 3}"]
    settings += ["pretrain={steps: 30, batch_size: 6, warmup_steps: 0, learning_rate: 2e-2}"]
    settings += ["pretrain={validation_share: 0.25, statistics_segments: 8, validate_every: 30}"]
    settings += [
        "cluster={train_workers: 2, separation_actors: 1, feed_actors: 1, files_per_task: 8}",
        "cluster.cache_gb=0",
    ]
    done = beatssl(
        "pretrain", unlabelled, "--recipe", "stem-match-small", "--out", tmp_path, *settings
    )
    assert done.returncode == 0, done.stderr

    metrics = json.loads((tmp_path / "metrics.json").read_text())
    last = metrics["pretrain"]["history"][-1]
    assert metrics["pretrain"]["workers"] == 2 and last["loss"] < 0.9 * last["chance"]
    assert last["chance"] > 1.2  # one worker's three examples alone would give log 3
    assert metrics["corpus"]["reasons"]["drums too quiet"] > 0
    assert "sample_entropy" in (tmp_path / "report.html").read_text()
    for decoder in ("dbn", "dp"):
        assert len(Tracker.load(tmp_path, name=decoder)(labelled / "song_0000.flac").beats) > 10
