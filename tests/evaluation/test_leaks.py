"""Copies of test recordings in labelled sets, stores, streams and models, with no cluster."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from beatssl import Tracker
from beatssl.audio.decode import read_audio
from beatssl.corpora import list_audio
from beatssl.errors import AudioError
from beatssl.evaluation.assess import assess_tracker
from beatssl.evaluation.leaks import queries_of
from beatssl.evaluation.sets import load_sets
from beatssl.models.saved import copy_model, load_model
from beatssl.pipeline import steps
from beatssl.pipeline.batches import BatchBuilder, StreamedBatches
from beatssl.pipeline.chunks import FileTask, chain
from beatssl.pipeline.copies import MarkCopies
from beatssl.pipeline.digest import digest_file
from beatssl.pipeline.steps import Decode, Extract
from beatssl.pretraining.local import pretrain_here
from beatssl.store import WriteParts
from beatssl.workflow import run_job
from beatssl.workflow.context import Context
from tests.support import tiny_job

RATE = 16000
BRIEFLY = "pretrain={steps: 3, validate_every: 3, validation_share: 0}"


def song(labelled, number):
    """Songs 0 to 5 are marked train, 6 and 7 val, and the rest test."""
    stem = (labelled / "single.split").read_text().splitlines()[number].split()[0]
    return next(path for path in labelled.rglob(f"{stem}.*") if path.suffix != ".beats")


def write_copy(source, target):
    soundfile.write(target, read_audio(source, 22050) / 4, 22050)


def with_copies(labelled, folder, sources):
    """The set again, where the audio and beats of some songs repeat those of others."""
    shutil.copytree(labelled, folder)
    for target, source in sources.items():
        write_copy(song(folder, source), song(folder, target))
        shutil.copy(*(song(folder, n).with_suffix(".beats") for n in (source, target)))
    return folder


@pytest.fixture(scope="module")
def audio(labelled, unlabelled, tmp_path_factory):
    """Two other songs, an MP3 of one test song, and a long track that ends with another."""
    folder = tmp_path_factory.mktemp("audio")
    others = sorted(unlabelled.iterdir())[:5]
    for path in others[:2]:
        shutil.copy(path, folder)
    write_copy(song(labelled, 8), folder / "copy.mp3")
    parts = [read_audio(path, RATE)[3333:] for path in (*others[2:], song(labelled, 9))]
    soundfile.write(folder / "long.flac", np.concatenate(parts), RATE)
    return folder


@pytest.fixture(autouse=True)
def _short_pieces(monkeypatch):
    monkeypatch.setattr(steps, "PIECE_SECONDS", 14.0)


@pytest.fixture
def store(audio, tmp_path, monkeypatch):
    def process(context, file_tasks, views):
        return chain([Decode(views), Extract(views), WriteParts(context.job.store)], file_tasks)

    monkeypatch.setattr("beatssl.workflow.stages.prepare._process", process)
    run_job(tiny_job(audio=audio, store=tmp_path / "store", stages="prepare"))
    return tmp_path / "store"


def test_labelled_copies_of_test_and_validation_tracks_are_left_out(labelled, tmp_path, capsys):
    folder = with_copies(labelled, tmp_path / "set", {0: 8, 1: 6, 7: 9, 2: 3})
    data = Context(tiny_job(labelled=folder, out=tmp_path / "run"), None).material
    assert {track.audio for track in data.pool} == {str(song(folder, n)) for n in (2, 3, 4, 5, 6)}
    assert len(data.test) == 3
    assert capsys.readouterr().err.splitlines() == [
        f"{song(folder, copy)}: the same recording as {song(folder, original)}, left out"
        for copy, original in [(0, 8), (1, 6), (7, 9)]
    ]


def test_a_test_file_that_cannot_be_read_is_not_passed_over(tmp_path):
    (tmp_path / "text.wav").write_text("These are lyrics, not sound.")
    assert queries_of({str(tmp_path / "text.wav"): "01"}) == {}
    with pytest.raises(AudioError, match="gone.wav: unreadable"):
        queries_of({str(tmp_path / "gone.wav"): "02"})


def test_cross_validation_has_each_recording_once(labelled, tmp_path):
    folder = with_copies(labelled, tmp_path / "set", {2: 3})
    job = tiny_job("sweep.protocol=cross-validation", labelled=folder, out=tmp_path / "run")
    pool = {track.audio for track in Context(job, None).material.pool}
    assert pool == {str(song(folder, n)) for n in (0, 1, 2, 4, 5, 6, 7)}


def test_a_store_leaves_copies_out_and_an_older_one_says_that_it_cannot(store, labelled, capsys):
    job = tiny_job(BRIEFLY, store=store, labelled=labelled, out="run")
    stored = Context(job, None).stored(job.view)
    said = capsys.readouterr().err
    assert len(stored.heard) == 2 and stored.fingerprints().keys() == stored.heard
    assert f"copy.mp3: the same recording as {song(labelled, 8)}, left out" in said
    assert f"long.flac: the same recording as {song(labelled, 9)}, left out" in said
    shutil.rmtree(Path(stored.folder, "fingerprints"))
    assert len(Context(job, None).stored(job.view).heard) == 4
    assert "has no fingerprints of 4 audio files" in capsys.readouterr().err


def test_a_pretrained_model_knows_the_copies_that_it_heard(store, labelled):
    job = tiny_job(BRIEFLY, store=store, out="run")
    model = pretrain_here(job, Context(job, None).stored(job.view))
    model = model.respecified(job.model_spec())
    overlap = assess_tracker(load_sets([str(labelled)], "all"), Tracker(model))["overlap"]
    assert overlap == [song(labelled, 8).stem, song(labelled, 9).stem]


def test_a_stream_drops_every_piece_of_a_copy(audio, labelled):
    job = tiny_job(audio=audio, labelled=labelled, out="run")
    pipeline = [Decode([job.view]), Extract([job.view]), MarkCopies(Context(job, None).test_audio)]
    chunks = list(chain(pipeline, [FileTask(f, (job.view.key,)) for f in list_audio(job.audio)]))
    marked = [chunk for chunk in chunks if chunk.copy_of]
    assert [(chunk.task.file.name, chunk.copy_of) for chunk in marked] == [
        ("copy.mp3", str(song(labelled, 8))),
        *[("long.flac", str(song(labelled, 9)))] * 4,
    ]
    batcher = StreamedBatches(BatchBuilder(job.method, job.features, 1, 1, 0), 4, frozenset())
    assert len(chunks) == 7 and not list(batcher(marked)) and list(batcher(chunks))


def test_a_streamed_run_remembers_what_it_heard_when_it_resumes(audio, labelled, tmp_path, capsys):
    from beatssl.distributed.feeds import StreamFeed

    job = tiny_job(BRIEFLY, audio=audio, labelled=labelled, out=tmp_path / "run")
    context = Context(job, contextlib.ExitStack())
    inputs = (job, context.run, context.files, context.held_out, context.monitor)
    pipeline = [Decode([job.view]), Extract([job.view]), MarkCopies(context.test_audio)]
    for chunk in chain(pipeline, [FileTask(file, (job.view.key,)) for file in context.files]):
        (feed := StreamFeed(*inputs)).count(chunk)
    others = {digest_file(str(path))[0] for path in audio.glob("song*")}
    assert len(others) == 2 and feed.heard() == feed.fingerprints().keys() == others
    assert f"long.flac: the same recording as {song(labelled, 9)}" in capsys.readouterr().err


def test_a_saved_model_flags_copies_or_says_that_it_cannot(tuned_run, labelled, tmp_path, capsys):
    folder, model = with_copies(labelled, tmp_path / "set", {8: 0}), tmp_path / "model"
    copy_model(str(tuned_run / "model"), str(model))
    job = tiny_job(start=model, test=folder, out=tmp_path / "run", stages="evaluate")
    heard = [song(folder, n).stem for n in (0, 1, 2, 3, 4, 5, 8)]
    result = run_job(job)["evaluate"]
    assert result["overlap"] == result["apart"]["heard"]["tracks"] == heard
    others = [row["f1"] for row in result["tracks"] if row["track"] not in heard]
    assert (result["counted"], result["mean"]["f1"]) == (4, np.mean(others))
    assert (tmp_path / "run/evaluation.csv").read_text().count(",heard,") == 7
    assert "no fingerprints" not in capsys.readouterr().err
    (model / "fingerprints.safetensors").unlink()
    sets = load_sets([str(folder)], "all")
    assert assess_tracker(sets, Tracker(load_model(model)))["overlap"] == heard[:-1]
    assert "the model has no fingerprints of 6 audio files" in capsys.readouterr().err
