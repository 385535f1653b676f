"""Embeddings into a small classifier: `python classify.py FOLDER [--model MODEL]`.

FOLDER has one sub-folder of audio files for each class. Every third file is kept for the test.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

import beatssl


def track_vector(model: beatssl.RhythmModel, path: Path) -> Tensor:
    """`(2 * width,)`: the mean and the deviation of a track's frames."""
    frames = model.embed(path)
    return torch.from_numpy(np.concatenate([frames.mean(axis=0), frames.std(axis=0)]))


def held_out_accuracy(model: beatssl.RhythmModel, folder: Path) -> float:
    paths = sorted(folder.glob("*/*"))
    classes = sorted({path.parent.name for path in paths})
    labels = torch.tensor([classes.index(path.parent.name) for path in paths])
    vectors = torch.stack([track_vector(model, path) for path in paths])
    test = torch.arange(len(paths)) % 3 == 2
    vectors = (vectors - vectors[~test].mean(dim=0)) / (vectors[~test].std(dim=0) + 1e-6)

    torch.manual_seed(0)
    classifier = nn.Linear(vectors.shape[1], len(classes))
    optimiser = torch.optim.AdamW(classifier.parameters(), lr=1e-2, weight_decay=0.1)
    for _ in range(200):
        optimiser.zero_grad()
        nn.functional.cross_entropy(classifier(vectors[~test]), labels[~test]).backward()
        optimiser.step()
    return (classifier(vectors[test]).argmax(dim=1) == labels[test]).float().mean().item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="bundled")
    parser.add_argument("--trust-code", action="store_true")
    arguments = parser.parse_args()
    model = beatssl.load_model(arguments.model, trust_code=arguments.trust_code)
    print(f"accuracy {held_out_accuracy(model, arguments.folder):.3f}")


if __name__ == "__main__":
    main()
