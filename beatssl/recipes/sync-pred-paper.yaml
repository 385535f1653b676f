# Zero-Note Samba with the settings of Desblancs, Lostanlen and Hennequin (2023).
features: {name: vqt, sample_rate: 16000, hop: 256, bands: 96, min_hz: 16.35}
separator: {name: spleeter}
encoder:
  name: stack
  per_stem: true
  dropout: 0.1
  convolutions: # the text says five; it is these eight that make 13.4 M parameters
    - {channels: 64, kernel: [3, 11]}
    - {channels: 64, kernel: [7, 13], pool: 3}
    - {channels: 128, kernel: [5, 15]}
    - {channels: 128, kernel: [9, 17], pool: 4}
    - {channels: 256, kernel: [3, 19]}
    - {channels: 256, kernel: [5, 21], pool: 8}
    - {channels: 128, kernel: [1, 23]}
    - {channels: 128, kernel: [1, 25]}
method: {name: sync-pred, segment_seconds: 10, crop_seconds: 5, lags: 16, temperature: 0.25}
pretrain:
  steps: 1008000 # 35 epochs of 28,800 clips
  batch_size: 1 # one clip with its 16 lags; raise it to use more workers
  learning_rate: 1e-6
  floor: 1
  validate_every: 28800
  patience: 10
  validation_share: 0.18
  validation_examples: 2000
finetune:
  head: {name: max}
  widen: [0.5]
  batch_size: 1
  crop_seconds: 30
  augment: {min_rate: 1, max_rate: 1}
  learning_rate: 5e-8
  head_learning_rate: 5e-8
  scratch_learning_rate: 1e-5
  floor: 1
  steps: 50000
  validate_every: 100
  patience: 20
decoder: {min_bpm: 55, max_bpm: 215}
