# Makes `base`, the shipped model that has heard generated music only; see docs/model-card.md.
# `python -m bundling.one_shots` writes the file of sounds that it names.
recipe: rhythm-small
from: base-1
out: runs/base
stages: pretrain
method:
  generated: {songs: 12000, one_shots: data/one_shots.safetensors}
  labelling: {at: []}
pretrain: {steps: 12000, learning_rate: 2.5e-3, validate_every: 1500, average_steps: 500}
cluster: {train_workers: 1, cpus_per_worker: 1}
