# Equivariance to stretch, sized for two CPU cores; then a frozen linear probe.
features: {name: mel}
encoder: {name: tempogram, level_range_db: 50}
method:
  name: tempo
  segment_seconds: 14.4
  crop_seconds: 12
  augment: {min_rate: 0.8, max_rate: 1.2, shift_bands: 4, eq_db: 6, mask_bands: 20}
pretrain:
  steps: 800
  batch_size: 16
  learning_rate: 3e-3
  warmup_steps: 30
  validate_every: 200
finetune:
  head: {task: tempo}
  freeze: true
  crop_seconds: 20
  augment: {varying: 0}
  probe_examples: 4096
  batch_size: 128
  steps: 1500
  head_learning_rate: 3e-3
  validate_every: 250
sweep:
  learning_rates: [1e-3, 1e-2]
  scratch_learning_rates: [1e-3, 1e-2]
