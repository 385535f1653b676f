"""The evaluate stage: the job's model, scored on the test tracks."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from beatssl.common import progress
from beatssl.common.tables import write_table
from beatssl.errors import ConfigError
from beatssl.evaluation import scoring
from beatssl.evaluation.labelled_data import labelled_share
from beatssl.evaluation.leaks import as_heard
from beatssl.evaluation.summary import summary
from beatssl.pipeline.labelled import Clip
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count, duration
from beatssl.workflow.inference import Tick, infer

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.workflow.estimating.bench import Bench


def check(context: Context) -> None:
    job = context.job
    if job.plan == ["evaluate"] and not job.start:
        raise ConfigError("the evaluate stage needs a model: set `from`")


def _score(
    model: "RhythmModel", clips: Sequence[Clip], tick: Tick
) -> tuple[scoring.Pairs, list[scoring.Scores]]:
    pairs, scores = [], []
    with model.on_any_gpu():
        for clip in clips:
            pairs += scoring.predict(model, [clip])
            scores += scoring.decode_and_score(model.spec, pairs[-1:], quick=False)
            tick()
    return pairs, scores


def score_model(context: Context) -> tuple[Any, scoring.Pairs, list[scoring.Scores]]:
    """Score the final model; return it, its activations on the test tracks, and the scores."""
    from beatssl.tracking.tracker import load_tracking_model

    model = load_tracking_model(context.final_model(), context.job.trusted, "cpu")
    if not context.job.finetunes:
        model.spec = model.spec.changed({"decoder": context.job.decoder})
    clips = context.clips(context.test_tracks, model.spec.front_end)
    if context.test_scores is None:  # the report's examples need them again
        work = functools.partial(_score, model, clips)
        context.test_scores = infer(context, "Scoring the test tracks", len(clips), work)
    return model, *context.test_scores


def evaluate(context: Context) -> dict[str, Any]:
    if not (tracks := context.test_tracks):
        progress.say("No track is marked as test and `test` is not set, so nothing is scored.")
        return summary([]) | {"overlap": []}
    model, _, scores = score_model(context)
    clips = context.clips(tracks, model.spec.front_end)
    overlap = context.report_overlap(clips, model.heard, model.fingerprints)
    rows = scoring.track_rows(as_heard(tracks, context.heard_tracks), scores)
    write_table(context.run.path("evaluation"), rows)
    sets = dict.fromkeys(track.dataset for track in tracks)
    shares = {name: labelled_share([t for t in tracks if t.dataset == name]) for name in sets}
    return summary(rows) | {"overlap": overlap, "labelled": shares}


def estimate(context: Context, bench: "Bench") -> Estimate:
    tracks, each = len(context.test_tracks), bench.tuning.scoring
    basis = f"Measured: {duration(each)} to score a track. Scaled to {count(tracks, 'test track')}."
    return Estimate(bench.reading(tracks) + tracks * each, "about", "one process", [basis], 1)
