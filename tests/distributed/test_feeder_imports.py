import subprocess
import sys
from types import SimpleNamespace

import numpy as np
from ray import cloudpickle

from beatssl.distributed import feeds
from beatssl.distributed.pace import Pace
from beatssl.pipeline.batches import BatchBuilder
from beatssl.pipeline.view import Segment
from beatssl.store import SegmentIndex
from beatssl.store.parts import write_part
from beatssl.store.stored import StoredSegments
from tests.support import tiny_job

FEEDER = """
import pickle, sys
from beatssl.pipeline.chunks import chain
steps, pace = pickle.load(sys.stdin.buffer)
(batches,) = chain(steps, [0])
print(len(batches), "torch" in sys.modules)
"""


def test_a_feeder_makes_batches_without_importing_torch(tmp_path, monkeypatch):
    job, beats = tiny_job(store=tmp_path, out="run"), np.arange(10, 1000, 25)
    arrays = {"features": np.zeros((1000, job.features.bands), np.float16), "peaks": beats}
    arrays |= {"guessed_beats": beats, "guess_lead": np.array(1.0)}
    write_part(path := str(tmp_path / "part"), [("d", "a.mp3", Segment(start=0, arrays=arrays))])
    index = SegmentIndex.of_parts([path])
    monkeypatch.setattr(feeds, "numbers_in_windows", range)
    monkeypatch.setattr(feeds, "apply", lambda dataset, name, steps, *rest: steps)
    builder = BatchBuilder(job.method, job.features, batch_size=2, workers=1, seed=0)
    feed = feeds.StoreFeed(job, StoredSegments(index, index, set()))
    steps = feed.batches(builder, range(3), SimpleNamespace(actors=1, avoid=None), None)
    sent = cloudpickle.dumps((steps, Pace))
    done = subprocess.run([sys.executable, "-c", FEEDER], input=sent, capture_output=True)
    assert done.stdout.split() == [b"3", b"False"], done.stderr.decode()
