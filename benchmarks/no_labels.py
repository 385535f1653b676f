"""Beat F1 with no labels: a pretrained model beside the same network untrained, and spectral flux.

    python benchmarks/no_labels.py data/gtzan --model runs/gtzan-sync-pred/pretrained

Every curve goes through the same decoders. Each is given the scale and the observation lambda
that suit it best on the validation split, and is then scored on the test split. The model is also
scored as it was saved, with nothing tuned.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from beatssl.common.units import Array
from beatssl.corpora import load_labelled
from beatssl.decoding import DecoderConfig, decode
from beatssl.evaluation.flux import CurveSettings, flux_curve, scalings
from beatssl.evaluation.metrics import f_measure
from beatssl.evaluation.protocols import marked
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.labelled import Clip, load_clip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled")
    parser.add_argument("--model", required=True)
    arguments = parser.parse_args()
    model, tracks = load_model(arguments.model), load_labelled(arguments.labelled).tracks
    spec = model.spec
    with ThreadPoolExecutor() as pool:
        validation, test = (
            list(pool.map(lambda track: load_clip(track, spec), marked(tracks, split)))
            for split in ("val", "test")
        )
    torch.manual_seed(0)
    untrained = RhythmModel(spec).eval()
    untrained.encoder.standardise.load_state_dict(model.encoder.standardise.state_dict())
    sources: dict[str, Callable[[Array], Array]] = {
        "pretrained": lambda features: model.activations(features)[:, 0],
        "untrained": lambda features: untrained.activations(features)[:, 0],
        "spectral flux": flux_curve,
    }

    def f1(clips: Sequence[Clip], curves: Iterable[Array], decoder: DecoderConfig) -> float:
        found = (decode(curve, spec.features.fps, decoder).times for curve in curves)
        pairs = zip(clips, found, strict=True)
        return float(
            np.mean([f_measure(clip.track.annotation.times, beats) for clip, beats in pairs])
        )

    def scaled_f1(clips: Sequence[Clip], curves: Sequence[Array], settings: CurveSettings) -> float:
        return f1(clips, map(settings.activation, curves), settings.decoder)

    for name, source in sources.items():
        tuning, curves = ([source(clip.features) for clip in clips] for clips in (validation, test))
        line = f"{name:14}"
        for kind in ("dbn", "dp"):
            options = scalings(spec.decoder.changed({"name": kind}))
            scores = {option: scaled_f1(validation, tuning, option) for option in options}
            line += f"  {kind} {scaled_f1(test, curves, max(scores, key=scores.__getitem__)):.3f}"
        as_saved = f"  as saved {f1(test, curves, spec.decoder):.3f}"
        print(line + (as_saved if name == "pretrained" else ""))


if __name__ == "__main__":
    main()
