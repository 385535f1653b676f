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
  steps: 16000
  batch_size: 8
  learning_rate: 4e-3
  weight_decay: 0.1
  warmup_steps: 100
  floor: 0.02
  validate_every: 1000
cluster: {train_workers: 1, cpus_per_worker: 1}
