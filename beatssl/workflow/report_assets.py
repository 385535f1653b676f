"""What the report shows that needs a model and audio. It is made once, and kept in the run."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beatssl.common import storage
from beatssl.common.units import Array
from beatssl.evaluation.activation import shape_measures
from beatssl.evaluation.scoring import Prediction, Scores, main_score, mean_scores
from beatssl.models.description import read_description
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.workflow.context import Context
from beatssl.workflow.inference import Tick, infer
from beatssl.workflow.stages.evaluate import score_model

if TYPE_CHECKING:
    from beatssl.finetuning.judging import HeldOut
    from beatssl.models.model import RhythmModel

_MEASURED_SEGMENTS = 64


def _save(context: Context, name: str, data: bytes) -> str:
    storage.write_bytes(context.run.path("exhibits", name), data)
    return f"exhibits/{name}"


def _best_and_worst(
    context: Context,
    shown: Sequence[tuple[Prediction, ModelSpec, Scores]],
    each_end: int,
    kind: str,
) -> list[dict[str, Any]]:
    """Save a figure and audio with clicks for the best and the worst of some scored tracks."""
    from beatssl.report import excerpts

    name = main_score(mean_scores([scores for _, _, scores in shown]))
    ranked = sorted((each for each in shown if name in each[2]), key=lambda each: -each[2][name])
    best = ranked[: min(each_end, (len(ranked) + 1) // 2)]
    examples: list[dict[str, Any]] = []
    for number, (found, spec, scores) in enumerate(best + ranked[len(best) :][-each_end:]):
        track, activations = found.track, found.activations
        (clip,) = context.clips([track], spec.front_end)
        figure, sound = excerpts.excerpt(clip, activations, spec)
        examples.append(
            {
                "track": track.name,
                "kind": "best" if number < len(best) else "worst",
                "score": {name: scores[name]},
                "figure": _save(context, f"{kind}-{number}.jpg", figure),
                "sound": _save(context, f"{kind}-{number}.mp3", sound),
            }
        )
    return examples


def held_out_examples(context: Context, held_out: Sequence["HeldOut"]) -> list[dict[str, Any]]:
    """Show the best and worst of fine-tuning's held-out tracks, if there are no test tracks."""
    if context.test_tracks or not held_out:
        return []
    return _best_and_worst(context, held_out, 2, "held-out")


def listening_examples(context: Context) -> list[dict[str, Any]]:
    """Show the final model's best and worst test tracks."""
    head = read_description(context.final_model(), context.job.trusted).spec.head
    if not context.test_tracks or head is None or not head.outputs:
        return []
    model, pairs, scores = score_model(context)
    shown = [(pair, model.spec, row) for pair, row in zip(pairs, scores, strict=True)]
    return _best_and_worst(context, shown, 3, "track")


def _branch_curves(
    models: Sequence["RhythmModel"], stems: Sequence[Array], tick: Tick
) -> list[list[Array]]:
    """Compute the `(frames, branches)` activations of each model on each segment."""
    from scipy.special import expit

    from beatssl.models.calibration import branch_logits

    curves: list[list[Array]] = [[] for _ in models]
    for model, own in zip(models, curves, strict=True):
        with model.on_any_gpu():
            for segment in stems:
                own.append(expit(branch_logits(model, segment)))
                tick()
    return curves


def branch_assets(
    context: Context, model: "RhythmModel", segments: Sequence[Arrays]
) -> dict[str, Any]:
    """Measure and draw the curves of a model that was pretrained on stems."""
    if not context.job.view.stores_stems or model.head is None:
        return {}
    from beatssl.models.model import RhythmModel
    from beatssl.report import excerpts

    stems, fps = [s["features"] for s in segments[:_MEASURED_SEGMENTS]], model.spec.features.fps
    untrained = RhythmModel(model.spec).eval()
    untrained.encoder.standardise.fit(stems)
    work = functools.partial(_branch_curves, [model, untrained], stems)
    trained, chance = infer(context, "Measuring the branches", 2 * len(stems), work)
    curves = {"untrained": [both.max(axis=1) for both in chance]}
    if model.spec.encoder.per_stem:
        curves |= {name: [c[:, i] for c in trained] for i, name in enumerate(("drums", "rest"))}
    curves["model"] = [np.max(both, axis=1) for both in trained]
    measures = {
        n: mean_scores([shape_measures(c, fps) for c in each]) for n, each in curves.items()
    }
    figure = _save(context, "branches.jpg", excerpts.branches(stems[0], trained[0], fps))
    return {"measures": measures, "branches_figure": figure}
