# Makes the bundled model; see docs/model-card.md. Expects data/gtzan (with single.split),
# data/fma_small, and the folders that `python -m bundling bundling-data --midi data/midi` writes.
recipe: rhythm-small
out: runs/bundled
audio:
  - {path: data/gtzan, split: train}
  - data/fma_small
labelled:
  - data/gtzan
  - bundling-data/rendered
  - bundling-data/improvised
  - bundling-data/groove
  - bundling-data/pop909
pretrain: {steps: 6000}
finetune:
  shares: {rendered: 0.16, improvised: 0.17, groove: 0.04, pop909: 0.05}
  optimiser: muon
  precision: fastest
  steps: 4500
  batch_size: 10
  learning_rate: 1.8e-3
  weight_decay: 0.15
  warmup_steps: 100
  floor: 0.02
  validate_every: 2250
  augment: {eq_db: 10, mask_bands: 28, mask_frames: 50}
cluster: {train_workers: 1, cpus_per_worker: 1}
