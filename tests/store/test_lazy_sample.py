import numpy as np

from beatssl.pipeline.view import Segment
from beatssl.store import SegmentIndex
from beatssl.store.parts import write_part


def test_a_lazy_sample_has_the_seeds_segments_however_it_is_read(tmp_path):
    rows = [("d", "a.mp3", Segment(start=n, arrays={"n": np.array(n)})) for n in range(300)]
    write_part(path := str(tmp_path / "part.parquet"), rows)
    lazy = SegmentIndex.of_parts([path]).lazy_sample(200, seed=1)
    expected = np.random.default_rng(1).permutation(300)[:200].tolist()
    assert [segment["n"] for segment in lazy] == expected and len(lazy) == 200
    assert [segment["n"] for segment in lazy[5:9]] == expected[5:9]
    assert lazy[-1]["n"] == expected[-1]
