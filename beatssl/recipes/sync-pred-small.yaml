# Synchrony prediction from median-filter stems, sized for two CPU cores.
features: {name: vqt}
encoder: {name: dilated, per_stem: true, layers: 7, width: 48, level_range_db: 50}
method:
  name: sync-pred
  curation: {min_ratio: 0.2} # median filtering leaves less in the drums than Spleeter does
  crop_first: false
  # With the published lags and no muting, these stems teach an onset detector, not a pulse.
  crop_seconds: 1.5
  max_lag: 0.3
  apart_in_bands: 1
  temperature: 1
  augment: {min_rate: 0.85, max_rate: 1.15, shift_bands: 4, eq_db: 6}
pretrain:
  steps: 1500
  batch_size: 4
  learning_rate: 4e-3
  warmup_steps: 50
  weight_decay: 0.01
  validate_every: 250
finetune:
  head: {name: max}
  steps: 80
  batch_size: 4
  crop_seconds: 10
  widen: [0.5]
  learning_rate: 5e-4
  head_learning_rate: 3e-3
  warmup_steps: 5
  validate_every: 20
  augment: {shift_bands: 4, eq_db: 6, mask_bands: 15}
sweep:
  learning_rates: [3e-4, 1e-3]
  scratch_learning_rates: [1e-3, 3e-3]
decoder: {min_bpm: 55, max_bpm: 215, observation_lambda: 10}
