# Pulse contrast, sized to learn on two CPU cores in minutes.
features: {name: mel}
encoder: {name: dilated, layers: 8, width: 64, level_range_db: 50}
method:
  name: plp
  segment_seconds: 14.5
  crop_seconds: 12
  guess_weight: 5
  augment: {shift_bands: 4, eq_db: 6, mask_bands: 20}
pretrain:
  steps: 4000
  batch_size: 8
  learning_rate: 3e-3
  warmup_steps: 50
  weight_decay: 0.01
  validate_every: 250
finetune:
  adapt: true # unless the job has training settings of its own, which then go with those below
  steps: 80
  batch_size: 4
  crop_seconds: 12
  learning_rate: 2e-4
  head_learning_rate: 1e-3
  scratch_learning_rate: 2e-3
  warmup_steps: 5
  validate_every: 20
  augment: {shift_bands: 4, eq_db: 6, mask_bands: 20}
sweep:
  learning_rates: [5e-5, 2e-4, 8e-4]
  scratch_learning_rates: [1e-3, 3e-3, 8e-3]
decoder: {min_bpm: 55, max_bpm: 215, transition_lambda: 50, observation_lambda: 8}
