# Equivariance to stretch with the settings of Quinton (2022), at r = 0.2 and no other augmentation.
features: {name: mel, sample_rate: 44100, window: 2048, hop: 441, bands: 81, min_hz: 30, max_hz: 17000}
encoder:
  name: stack
  batch_norm: true
  activation: elu
  convolutions:
    - {channels: 16, kernel: [3, 3], pool: 3, pad_bands: false}
    - {channels: 16, kernel: [3, 3], pool: 3, pad_bands: false}
    - {channels: 16, kernel: [8, 1], pad_bands: false}
  temporal:
    - {channels: 16, kernel: 5, dilations: 8}
method:
  name: tempo
  segment_seconds: 16.4
  crop_seconds: 13.6
  augment: {min_rate: 0.8, max_rate: 1.2}
pretrain:
  steps: 32000 # 20 epochs of MagnaTagATune
  batch_size: 16
  learning_rate: 1e-3
  floor: 1
  validate_every: 1600
finetune:
  head: {task: tempo}
  freeze: true
  crop_seconds: 13.6
  augment: {min_rate: 0.8, max_rate: 1.2, varying: 0}
  probe_examples: 100000
  batch_size: 16
  steps: 20000
  head_learning_rate: 1e-3
  floor: 1
  validate_every: 1000
