# Makes the bundled model; see docs/model-card.md. Expects data/gtzan (with single.split),
# data/fma_small, data/games, base.yaml's file of sounds, and the folders that
# `python -m bundling bundling-data --midi data/midi` writes.
recipe: rhythm-small
from: base
out: runs/bundled
store: stores/bundled # all of its audio is trained on, so share it with no other job
stages: [prepare, pretrain, finetune]
audio:
  - {path: data/gtzan, split: train}
  - data/fma_small
  - data/games
labelled:
  - data/gtzan
  - bundling-data/rendered
  - bundling-data/improvised
  - bundling-data/groove
  - bundling-data/pop909
method:
  generated: {songs: 12000, share: 0.25, one_shots: data/one_shots.safetensors}
  labelling: {at: [0], segments: null, teachers: [bundled-2], transition_lambda: null}
pretrain: {steps: 4000, batch_size: 12, learning_rate: 1.5e-3, average_steps: 400, validate_every: 1000}
finetune:
  blend: 0.5 # the fully trained weights are worse on music unlike GTZAN
  shares: {rendered: 0.16, improvised: 0.17, groove: 0.04, pop909: 0.05}
  optimiser: muon
  precision: fastest
  steps: 3000
  batch_size: 10
  learning_rate: 1.5e-3
  weight_decay: 0.1
  warmup_steps: 100
  floor: 0.02
  validate_every: 3000
  augment: {eq_db: 10, mask_bands: 28, mask_frames: 50, soften: 0.3, reverb: 0.3, swell: 0.3}
cluster: {train_workers: 1, cpus_per_worker: 1}
