# Stem matching with the settings of Desblancs's thesis (2021). It gives no temperature.
features: {name: vqt, sample_rate: 16000, hop: 256, bands: 96, min_hz: 16.35}
separator: {name: spleeter}
encoder:
  name: stack
  dropout: 0.1
  convolutions:
    - {channels: 64, kernel: [3, 11], pool: 3}
    - {channels: 128, kernel: [5, 15], pool: 4}
    - {channels: 256, kernel: [3, 21], pool: 8}
    - {channels: 128, kernel: [1, 25]}
  gru_layers: 2
  gru_units: 128
method: {name: stem-match, segment_seconds: 5, crop_seconds: 5}
pretrain:
  steps: 191250 # 425 epochs of 450 batches
  batch_size: 64
  learning_rate: 5e-6
  floor: 0.25 # the thesis halves the rate twice; here it falls linearly to the same end
  validate_every: 450
  validation_share: 0.18
  validation_examples: 6400
finetune:
  head: {name: max}
  widen: [0.5]
  batch_size: 1
  crop_seconds: 30
  augment: {min_rate: 1, max_rate: 1}
  learning_rate: 5e-5
  head_learning_rate: 5e-5
  scratch_learning_rate: 1e-4
  floor: 1
  steps: 37500 # 50 epochs of GTZAN
  validate_every: 750
decoder: {min_bpm: 55, max_bpm: 215}
