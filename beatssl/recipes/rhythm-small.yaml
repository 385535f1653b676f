# A beat and downbeat tracker from unlabelled audio alone, sized for two CPU cores.
# rhythm-quick and rhythm-large extend it, so what is found to help goes here.
features: {name: semitones}
encoder:
  {name: harmonic, layers: 4, slow_layers: 10, max_dilation: 16, width: 96, dropout: 0.1, level_range_db: 50}
method:
  name: rhythm
  generated: {songs: 5000, share: 0.5, preset: subtle}
  labelling:
    {at: [0.75], segments: 2500, versions: [[1, 0], [0.9, -2], [1.11, 2]], transition_lambda: 50}
  augment:
    min_rate: 0.83
    max_rate: 1.18
    varying: 0.2
    shift_bands: 5
    eq_db: 9
    mask_bands: 24
    mask_frames: 50
    contrast: 0.2
    soften: 0.25
    reverb: 0.25
    swell: 0.25
pretrain:
  optimiser: muon
  precision: fastest
  steps: 9000
  batch_size: 16
  learning_rate: 3e-3
  warmup_steps: 50
  floor: 0.02
  weight_decay: 0.1
  average_steps: 250
  validate_every: 750
  validation_share: 0 # it validates on generated songs, so all the audio is trained on
  validation_examples: 64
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
decoder: {name: flexible, max_bpm: 250, observation_lambda: 12}
