"""Beat F1 with no labels: a pretrained model beside the same network untrained, and spectral flux.

    python benchmarks/no_labels.py data/gtzan --model runs/gtzan-sync-pred/pretrained

Every curve goes through the same decoders. Each is given the scale and the observation lambda
that suit it best on the validation split, and is then scored on the test split. The model is also
scored as it was saved, with nothing tuned.
"""

import argparse
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from beatssl.common.units import Array
from beatssl.corpora import load_labelled
from beatssl.decoding import DecoderConfig, decode
from beatssl.evaluation.metrics import f_measure
from beatssl.evaluation.protocols import marked
from beatssl.features.pulse import spectral_flux
from beatssl.features.spectrum import mixed
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.labelled import Clip, load_clip

MEANS = (0.05, 0.1, 0.2)
OBSERVATION_LAMBDAS = (6, 10, 16)


def flux(features: Array) -> Array:
    level = mixed(features) if features.ndim == 3 else features.astype(np.float32)
    return spectral_flux(np.maximum(level, level.max() - 50))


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
        "spectral flux": flux,
    }

    def f1(
        clips: Sequence[Clip], curves: Sequence[Array], decoder: DecoderConfig, mean: float
    ) -> float:
        scaled = ((c * mean / c.mean()).clip(0, 0.99) if mean else c for c in curves)
        found = (decode(curve, spec.features.fps, decoder).times for curve in scaled)
        pairs = zip(clips, found, strict=True)
        return float(
            np.mean([f_measure(clip.track.annotation.times, beats) for clip, beats in pairs])
        )

    for name, source in sources.items():
        tuning, curves = ([source(clip.features) for clip in clips] for clips in (validation, test))
        line = f"{name:14}"
        for kind, lambdas in (("dbn", OBSERVATION_LAMBDAS), ("dp", OBSERVATION_LAMBDAS[:1])):
            decoders = [
                spec.decoder.changed({"name": kind, "observation_lambda": n}) for n in lambdas
            ]
            scores = {o: f1(validation, tuning, *o) for o in itertools.product(decoders, MEANS)}
            line += f"  {kind} {f1(test, curves, *max(scores, key=scores.__getitem__)):.3f}"
        as_saved = f"  as saved {f1(test, curves, spec.decoder, 0):.3f}"
        print(line + (as_saved if name == "pretrained" else ""))


if __name__ == "__main__":
    main()
