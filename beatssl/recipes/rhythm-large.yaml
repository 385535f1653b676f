# The rhythm method for thousands of hours on four GPUs. It has not been run at this size: the
# encoder is that of base, deeper and wider, and the rest is scaled from it by judgement.
features: {name: semitones}
encoder:
  name: harmonic
  layers: 6
  slow_layers: 20
  attention_layers: 4
  band_channels: 16
  max_dilation: 16
  width: 320
  templates: 32
  dropout: 0.1
  level_range_db: 50
method:
  name: rhythm
  generated: {songs: 200000, share: 0.5}
  labelling: {at: [0.5, 0.75]}
  augment: &augment
    min_rate: 0.83
    max_rate: 1.18
    varying: 0.2
    shift_bands: 5
    eq_db: 9
    mask_bands: 24
    mask_frames: 50
    contrast: 0.2
pretrain:
  optimiser: muon
  steps: 200000
  batch_size: 128
  learning_rate: 1e-3
  warmup_steps: 1000
  floor: 0.02
  weight_decay: 0.05
  average_steps: 2000
  validate_every: 2000
  validation_share: 0 # it validates on generated songs, so all the audio is trained on
  validation_examples: 1024
  statistics_segments: 2000
finetune:
  adapt: true # unless the job has training settings of its own, which then go with those below
  head: {task: joint}
  steps: 300
  batch_size: 8
  crop_seconds: 12
  learning_rate: 3e-5
  head_learning_rate: 3e-5
  warmup_steps: 20
  validate_every: 50
  downbeat_weight: 2
  augment: *augment
sweep:
  learning_rates: [1e-5, 3e-5, 1e-4]
decoder: {name: flexible, max_bpm: 250, observation_lambda: 12}
