"""How a catalogue shares out GPUs, with stand-ins for them."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import soundfile

from beatssl import Tracker
from beatssl.catalogue import Catalogue
from beatssl.cli import workers
from beatssl.tracking.outcome import Item, TrackingOutcome
from tests.support import clicks


def test_each_gpu_gets_two_processes_that_take_several_files_at_once(monkeypatch):
    devices, batches = [], []

    def pool(size, context, start, arguments):
        devices.extend(arguments[1].get() for _ in range(size))
        return ThreadPoolExecutor(1)

    def track(batch):
        batches.append(len(batch))
        return [TrackingOutcome(item.audio, "tracked") for item in batch]

    monkeypatch.setattr(workers, "_gpus", lambda device: ["cuda:0", "cuda:1"])
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers, "_track", track)
    items = [Item(str(number), "") for number in range(42)]
    assert len({each.audio for each in workers.track_all(Catalogue("out"), items, 16)}) == 42
    assert sorted(devices) == ["cuda:0", "cuda:0", "cuda:1", "cuda:1"] and max(batches) == 4


@pytest.mark.parametrize("when", ["loading", "tracking"])
def test_a_full_gpu_ends_no_catalogue(when, tmp_path, monkeypatch):
    load = Tracker.load

    def full(*arguments, **keywords):
        raise RuntimeError("CUDA out of memory. Tried to allocate 20.00 MiB")

    def on_a_full_gpu(model, device, **settings):
        if device == "cpu":
            return load(model, device=device)
        return full() if when == "loading" else full

    monkeypatch.setattr(Tracker, "load", on_a_full_gpu)
    catalogue = Catalogue(str(tmp_path / "out"), device="cuda")
    monkeypatch.setattr(workers, "_catalogue", catalogue, raising=False)
    soundfile.write(audio := tmp_path / "a.wav", clicks(4, 0.5), 16000)
    outcomes = workers._track([Item(str(audio), stem) for stem in "abc"])
    assert [round(outcome.found["bpm"]) for outcome in outcomes] == [120] * 3
