import pytest
import torch

from beatssl.errors import ConfigError, DataError
from beatssl.evaluation.labelled_data import load_probe_tracks, load_tracks
from beatssl.evaluation.probe import Probe
from beatssl.job import make_job
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.digest import digest_file
from beatssl.pipeline.labelled import load_clip
from beatssl.pretraining.worker import Pretraining
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow.context import Context
from tests.pretexts import PLACES, batches, new_loop
from tests.support import tiny_job


def probe_of(spec, labelled, count=6):
    return Probe(
        spec, [load_clip(track, spec.front_end) for track in load_tracks(str(labelled))[:count]]
    )


def test_a_trained_model_scores_above_an_untrained_one_with_or_without_its_head(labelled):
    trained = load_model("bundled")
    probe, headless = probe_of(trained.spec, labelled), trained.spec.changed({"head": None})
    torch.manual_seed(0)
    scores = probe(trained)
    assert scores["probe_f1"] > 0.85 and scores["probe_downbeat_f1"] > 0.6
    read_out = probe(trained.respecified(headless))
    assert "probe_downbeat_f1" not in read_out
    assert read_out["probe_f1"] > max(0.85, probe(RhythmModel(headless))["probe_f1"] + 0.05)


@pytest.mark.parametrize(
    ("recipe", "score"),
    [
        ("sync-pred-small", "probe_f1"),
        ("stem-match-small", "probe_f1"),
        ("tempo-small", "probe_accuracy2"),
    ],
)
def test_every_method_can_be_probed(recipe, score, labelled):
    job = make_job({"recipe": recipe, **PLACES})
    model = RhythmModel(job.model_spec(pretraining=True))
    assert 0 <= probe_of(job.model_spec(), labelled, 2)(model)[score] <= 1


def test_a_probe_changes_neither_the_weights_nor_the_choice_among_them(labelled, tmp_path):
    job, weights, records = tiny_job(**PLACES), [], []
    for name, probe in (("plain", None), ("probed", probe_of(job.model_spec(), labelled, 2))):
        model, checkpoints = new_loop(job).objective.model, Checkpoints(str(tmp_path / name))
        validation = [next(batches(job, 99))]
        task = Pretraining(model, job.method, job.pretrain, validation, checkpoints, 0, probe=probe)
        task.run(batches(job), torch.device("cpu"), 0, 1, records.append)
        weights.append(checkpoints.best_model_weights())
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert ["probe_f1" in record for record in records] == [False, False, True, True]


def test_a_probe_takes_the_validation_tracks_and_keeps_their_audio_out_of_training(
    labelled, unlabelled
):
    context = Context(tiny_job(probe=labelled, audio=unlabelled, out="run"), None)
    assert [track.name for track in context.probe_tracks] == ["song_0006", "song_0007"]
    assert context.held_out == {digest_file(track.audio)[0] for track in context.probe_tracks}


def test_a_probe_that_cannot_work_is_refused(labelled, tmp_path):
    with pytest.raises(ConfigError, match="has no pretrain stage"):
        tiny_job(probe=labelled, labelled=labelled, out="run")
    for name in ("song_0000.flac", "song_0000.beats"):
        (tmp_path / name).write_bytes((labelled / name).read_bytes())
    with pytest.raises(DataError, match="needs two or more tracks"):
        load_probe_tracks([str(tmp_path)], "beats")
