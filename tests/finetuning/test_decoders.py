"""The decoder that fine-tuning chooses, given networks whose activations are known."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from beatssl.corpora import LabelledTrack
from beatssl.corpora.annotations import Annotation
from beatssl.decoding import DecoderConfig
from beatssl.evaluation.scoring import Prediction, decode_and_score
from beatssl.finetuning import adapting, judging
from beatssl.finetuning.decoders import DecoderChoice
from beatssl.finetuning.fitting import Finetuning
from beatssl.finetuning.judging import Fold, Judge, held_out_summary
from beatssl.finetuning.schedule import Schedule
from beatssl.job import make_job
from beatssl.pipeline.labelled import Clip
from beatssl.report.adaptation import adaptation_summary
from beatssl.training.config import ADAPTABLE
from beatssl.training.targets import widened

KEYS = {"from": "base", "labelled": "labelled", "out": "nowhere"}
FLEXIBLE = DecoderConfig(name="flexible")


def track(groups, eighth=0.17, seconds=14):
    lengths = np.tile(groups, 20) * eighth
    times = 0.3 + np.cumsum(lengths) - lengths
    positions = np.tile(np.arange(len(groups)) + 1, 20)
    annotation = Annotation(times[times < seconds], positions[times < seconds])
    return LabelledTrack("a", "set", "a", "a", "a", annotation, None, None)


def perfect(model, clips):
    def activations(annotation):
        events = (annotation.times, annotation.downbeats)
        curves = [widened(np.rint(50 * each).astype(int), 700) for each in events]
        return 0.01 + 0.97 * np.roll(np.transpose(curves), getattr(model, "late", 0), axis=0)

    return [Prediction(clip.track, activations(clip.track.annotation)) for clip in clips]


@pytest.fixture
def task_of(monkeypatch):
    monkeypatch.setattr(judging, "predict", perfect)
    for module in (judging, adapting):
        monkeypatch.setattr(module, "blended", lambda start, end, share: end)

    def make(tracks, **keys):
        job, clips = make_job(KEYS | keys), [Clip(each, np.zeros(0), "") for each in tracks]
        return job, Finetuning(job.model_spec(), None, job.finetune, clips, [], 0)

    return make


def chosen(task):
    halves = (task.train[::2], task.train[1::2])
    folds = [Fold(SimpleNamespace(), *pair) for pair in (halves, halves[::-1])]
    judge = Judge(task, None, folds, decode_and_score)
    choice = judge.choose(1, supervised=False)
    return judge.applied(choice, SimpleNamespace(), task.train).spec.decoder, judge.scores(choice)


def test_the_groupings_of_the_labels_join_the_decoder(task_of):
    decoder, scores = chosen(task_of([track((2, 2, 3), 0.15 + n / 100) for n in range(4)])[1])
    assert (decoder.name, decoder.beats_per_bar) == ("flexible", (3, 4, "2+2+3"))
    assert min(min(row["f1"], row["downbeat_f1"]) for row in scores) > 0.95


def test_peaks_win_where_no_metre_of_the_other_tracks_fits(task_of):
    groupings = [(1, 3, 2), (4, 1, 2, 1), (1, 1, 4), (3, 1), (1, 4, 2), (2, 1, 4)]
    decoder, scores = chosen(task_of([track(groups, 0.26) for groups in groupings])[1])
    assert decoder.name == "peaks" and min(row["f1"] for row in scores) > 0.95
    two, _ = chosen(task_of([track(groups, 0.26) for groups in groupings[:2]])[1])
    assert two.name == "flexible" and {3, 4} <= {*two.metres}


def test_a_held_out_track_is_decoded_with_the_metres_of_all_the_others(task_of):
    tracks = [track(groups) for groups in [(2, 2, 3), (3, 2)] * 2]  # each fold lacks one metre
    decoder, _ = chosen(task_of(tracks)[1])
    assert (decoder.name, decoder.groupings) == ("flexible", ("2+2+3", "3+2"))


def test_ordinary_music_keeps_the_decoder(task_of):
    _, task = task_of([track((2,) * beats, 0.25) for beats in (3, 4, 4, 4)])
    assert chosen(task)[0] == task.spec.decoder


@pytest.mark.parametrize(
    ("start", "tracks", "free"),
    [
        (FLEXIBLE, [track((2, 3)), *[track((3, 3, 3))] * 11], ADAPTABLE),  # one stray track
        (FLEXIBLE, [track((2, 3))], ["min_bpm"]),
        (DecoderConfig(name="dp"), [track((2, 3))], ADAPTABLE),
    ],
)
def test_metres_that_are_not_taken(start, tracks, free):
    assert DecoderChoice().decoder(start, tracks, free, 50) == start


def test_a_tempo_range_that_the_frame_rate_cannot_hold_is_not_taken():
    fast = [track((1, 1, 1, 1), 0.2)]
    assert DecoderChoice(tight=True).decoder(FLEXIBLE, fast, ADAPTABLE, 8) == FLEXIBLE


@pytest.mark.parametrize(
    ("tracks", "late", "outcome"), [(4, 0, "kept"), (4, 8, "dropped"), (2, 0, "untried")]
)
def test_self_training_stays_only_if_held_out_tracks_are_no_worse(task_of, tracks, late, outcome):
    job, task = task_of([track((2, 2, 3))] * tracks, audio="music")
    teachers = []

    def train(part, name, teacher=None):
        teachers.extend([teacher.spec.decoder.metres] if teacher else [])
        return SimpleNamespace(name=name, late=late if teacher else 0, spec=task.spec)

    schedule = Schedule.of(job, tracks, validates=False, pretrained=True)
    task = dataclasses.replace(task, unlabelled=[{}])
    model, summary, _ = adapting.adapt(task, schedule, 1, train, decode_and_score)
    assert summary["self_training"] == outcome
    assert model.name == ("student" if outcome == "kept" else "")
    assert teachers == [(3, 4, "2+2+3")] * {"kept": 3, "dropped": 2, "untried": 0}[outcome]


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ([0.8] * 7 + [0.5], "8 tracks are too few to tell whether beat F1 rose or fell"),
        ([1.0] * 7 + [0.9], "1.000)  +0.1"),
        ([1.0] * 7 + [0.9], "Beat F1 rose by more than chance"),
        ([0.5, 0.6] * 4, "Beat F1 fell by more than chance"),
        ([0.8] * 8, "too few to tell"),
        ([0.8] * 100, "Beat F1 stayed as it was"),
    ],
)
def test_the_printed_score_says_what_its_interval_allows(after, words):
    summary = held_out_summary([{"f1": 0.8}] * len(after), [{"f1": score} for score in after])
    summary |= {"blend": 1, "decoder": FLEXIBLE.model_dump()}
    assert words in "\n".join(adaptation_summary({"adaptation": summary, "validation_tracks": 0}))
