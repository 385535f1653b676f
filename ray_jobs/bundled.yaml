# Makes the bundled model; see docs/model-card.md. Expects data/gtzan (with single.split),
# data/fma_small, and the folders that `python -m bundling bundling-data` writes.
recipe: plp-bundled
out: runs/bundled
store: stores/bundled
audio:
  - {path: data/gtzan, split: train}
  - data/fma_small
  - bundling-data/debian
labelled: [data/gtzan, bundling-data/rendered]
pretrain: {precision: bfloat16}
finetune:
  shares: {rendered: 0.3}
  optimiser: muon
  precision: bfloat16
  steps: 6000
  batch_size: 8
  learning_rate: 3e-3
  weight_decay: 0.2
  warmup_steps: 100
  floor: 0.02
  validate_every: 3000
  augment: {eq_db: 10, mask_bands: 28, mask_frames: 50}
  self_training:
    {steps: 2000, batch_size: 4, labelled_batch_size: 6, learning_rate: 1.5e-3, validate_every: 1000}
cluster: {train_workers: 1, cpus_per_worker: 1}
