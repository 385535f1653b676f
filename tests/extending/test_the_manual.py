import re
import sys
from pathlib import Path

import numpy as np

import beatssl
from tests.pretexts import PLACES, batches, new_loop, segments_of

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()


def test_the_manuals_encoder_method_and_view_work(tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", PAGE.partition("## Extending")[2], re.DOTALL)
    (tmp_path / "manual.py").write_text("\n".join(["import beatssl", *blocks]))
    monkeypatch.syspath_prepend(tmp_path)
    job = beatssl.make_job(PLACES, ["encoder.name=manual:OneLayer", "method.name=manual:Direction"])
    loop, batch = new_loop(job), next(batches(job))
    losses = [loop.step(batch)["loss"] for _ in range(20)]
    assert losses[-1] < losses[0]
    view = sys.modules.pop("manual").LoudnessView(features=job.features, segment_seconds=2)
    (segment,) = segments_of(view, 1)
    np.testing.assert_array_equal(segment["loudness"], segment["features"].max(axis=1))
