"""A store in a training loop of one's own: `python own_loop.py STORE [--view NAME]`.

A linear layer learns to predict each frame of the spectrogram from the frame before it.
"""

import argparse

import torch
from torch import nn
from torch.utils.data import DataLoader

import beatssl


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("--view", help="needed if the store has several")
    parser.add_argument("--epochs", type=int, default=5)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    segments = beatssl.open_store(arguments.store, arguments.view)
    loader = DataLoader(
        segments, batch_size=8, shuffle=True, num_workers=2, persistent_workers=True
    )
    bands = segments[0]["features"].shape[-1]
    network = nn.Linear(bands, bands)
    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    for epoch in range(1, arguments.epochs + 1):
        total = 0.0
        for batch in loader:
            level = batch["features"].float() / 40  # from dB to about the scale of 1
            loss = nn.functional.mse_loss(network(level[:, :-1]), level[:, 1:])
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item()
        print(f"epoch {epoch}: loss {total / len(loader):.4f}")


if __name__ == "__main__":
    main()
