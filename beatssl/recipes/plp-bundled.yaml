# The network of the first bundled model, `bundled-1`.
features: {name: semitones}
encoder: {name: harmonic, layers: 12, width: 96, dropout: 0.2, level_range_db: 50}
method:
  name: plp
  segment_seconds: 15.6
  crop_seconds: 12
  guess_weight: 5
  augment: {shift_bands: 5, eq_db: 8, mask_bands: 16, contrast: 0.2}
pretrain:
  optimiser: muon
  steps: 1200
  batch_size: 8
  learning_rate: 3e-3
  warmup_steps: 50
  weight_decay: 0.05
  validate_every: 300
finetune:
  adapt: true # unless the job has training settings of its own, which then go with those below
  head: {task: joint}
  steps: 150
  batch_size: 4
  crop_seconds: 12
  learning_rate: 1e-4
  head_learning_rate: 1e-4
  warmup_steps: 10
  validate_every: 50
  downbeat_weight: 2
  augment:
    {min_rate: 0.78, max_rate: 1.26, varying: 0.2, shift_bands: 5, eq_db: 8, mask_bands: 16, contrast: 0.2}
sweep:
  learning_rates: [3e-5, 1e-4, 3e-4]
decoder: {min_bpm: 55, max_bpm: 250, transition_lambda: 50, observation_lambda: 12}
