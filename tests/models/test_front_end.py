import numpy as np
import pytest

from beatssl.models import front_end
from tests.support import clicks


@pytest.mark.parametrize("features", ["mel", "vqt"])
@pytest.mark.parametrize("separator", [None, "hpss"])
def test_a_streamed_spectrogram_equals_the_whole(features, separator, monkeypatch):
    monkeypatch.setattr(front_end, "_CHUNK_FRAMES", 20)
    front = front_end.FrontEnd(features={"name": features}, separator=separator)
    samples = np.stack([clicks(3), clicks(3, seed=1)]) if separator else clicks(3)
    streamed = front.streamed_spectrogram(np.array_split(samples, 13, axis=-1))
    np.testing.assert_allclose(streamed, front.spectrogram(samples), atol=0.05)
