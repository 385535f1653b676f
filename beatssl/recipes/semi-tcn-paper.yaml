# semi-paper with the TCN of the same paper in place of its BiGRU.
features: {name: mel, sample_rate: 44100, window: 1024, hop: 441, bands: 128}
encoder:
  name: stack
  level_range_db: 80
  temporal:
    - {channels: 128, kernel: 3, dilations: 6, dropout: 0.1}
    - {channels: 32, kernel: 5, dilations: 6, dropout: 0.2}
    - {channels: 12, kernel: 3, dilations: 6, dropout: 0.1}
method: {name: semi}
finetune:
  head: {name: max}
  sparsity: 0.2
  blur_frames: 2
  batch_size: 1
  crop_seconds: 30
  augment: {min_rate: 1, max_rate: 1}
  scratch_learning_rate: 1e-5
  head_learning_rate: 1e-5
  floor: 1
  steps: 92000 # 100 epochs of their training set
  validate_every: 920
  patience: 10
