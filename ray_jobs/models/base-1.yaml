# Makes `base-1`, from which `base` is trained on; see docs/model-card.md.
# `python -m bundling.one_shots` writes the file of sounds that it names.
recipe: rhythm-small
out: runs/base-1
stages: pretrain
encoder: {width: 128, band_channels: 16, attention_layers: 2}
method:
  generated: {songs: 10000, preset: both, one_shots: data/one_shots.safetensors}
  labelling: {at: []}
pretrain: {steps: 12000}
cluster: {train_workers: 1, cpus_per_worker: 1}
