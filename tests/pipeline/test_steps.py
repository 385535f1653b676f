import numpy as np
import pytest
import soundfile

from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio
from beatssl.features.mel import Mel
from beatssl.methods.plp import Plp
from beatssl.pipeline import digest
from beatssl.pipeline.batches import BatchBuilder
from beatssl.pipeline.chunks import FileTask, chain
from beatssl.pipeline.outcome import Collector
from beatssl.pipeline.steps import PIECE_SECONDS, Decode, Extract, cut_pieces
from beatssl.separation.hpss import Hpss
from tests.support import clicks, write_bad_files

VIEW = Plp(segment_seconds=14, crop_seconds=5).view(Mel(), Hpss())


def process(folder):
    file_tasks = [
        FileTask(file, (VIEW.key,)) for file in list_audio([CorpusConfig(path=str(folder))])
    ]
    return list(chain([Decode([VIEW]), Extract([VIEW])], file_tasks))


def outcomes(chunks):
    collector = Collector()
    return {o.file.name: o for chunk in chunks for o in collector.add(chunk).values()}


def test_each_bad_file_is_rejected_with_its_reason(tmp_path):
    expected = write_bad_files(tmp_path)
    soundfile.write(tmp_path / "good.wav", clicks(15), 16000)
    found = outcomes(process(tmp_path))
    assert found.pop("good.wav").accepted
    assert {name: outcome.rejected.split(" (")[0] for name, outcome in found.items()} == expected


def test_a_long_track_gives_each_of_its_segments_once(tmp_path):
    samples = clicks(290)
    soundfile.write(tmp_path / "long.wav", samples, 16000, "FLOAT")
    chunks = process(tmp_path)
    segments = [segment for chunk in chunks for segment in chunk.results[VIEW.key].segments]
    assert [segment.start for segment in segments] == [14 * index for index in range(20)]
    whole = Mel()(samples)
    for segment in segments:
        expected = whole[round(segment.start * 50) :][:700]
        np.testing.assert_allclose(segment.arrays["features"], expected, atol=0.1)
    outcome = outcomes(reversed(chunks))["long.wav"]
    assert (len(chunks), outcome.segments, outcome.seconds) == (3, 20, pytest.approx(290))


def test_pieces_stay_small_however_long_the_audio_is():
    ten_hours = (np.zeros(600, np.float32) for _ in range(6000))
    lengths = [len(piece.samples) / 100 for piece, _ in cut_pieces(ten_hours, 100, reach=20)]
    assert len(lengths) == 300 and max(lengths) == PIECE_SECONDS + 28


class Identity:
    def example(self, arrays, fps, rng):
        return {"segment": arrays["segment"], "noise": rng.random()}


def test_an_epoch_holds_each_segment_once_on_any_number_of_workers():
    segments = [{"segment": index} for index in range(12)]

    def step(number, workers):
        builder = BatchBuilder(Identity(), 50, 6, workers, seed=0)
        shares = [builder.share(segments, number, rank) for rank in range(workers)]
        return sorted(pair for s in shares for pair in zip(s["segment"], s["noise"], strict=True))

    assert sorted(segment for segment, _ in step(0, 1) + step(1, 1)) == list(range(12))
    assert step(5, 1) == step(5, 2) == step(5, 4)


def test_a_large_set_is_hashed_again_only_where_it_has_changed(tmp_path, monkeypatch):
    paths = [str(tmp_path / f"{number}.wav") for number in range(200)]
    for path in paths:
        storage.write_text(path, path)
    before, read = digest.digests_of(paths), []
    storage.write_text(paths[7], "other")
    monkeypatch.setattr(digest, "digest_file", lambda path: (read.append(path) or "new", None))
    assert digest.digests_of(paths) == before | {paths[7]: "new"} and read == paths[7:8]
