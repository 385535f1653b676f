recipe: plp-bundled
recipe_settings: null
trust_code: false
out: /fixture/run
seed: 0
stages: []
audio:
- path: /fixture/music
  layout: auto
  metadata: null
  subset: null
  split: null
store: /fixture/store
also_prepare: []
labelled:
- /fixture/music
test: []
skip_bad_labels: false
probe: []
from: null
baselines: []
features:
  name: semitones
  sample_rate: 16000
  window: 1536
  hop: 320
  bands: 88
  min_hz: 49.0
separator:
  name: hpss
  sample_rate: 16000
  window: 1024
  harmonic_frames: 17
  percussive_bins: 31
  power: 2.0
  margin: 1.5
encoder:
  name: harmonic
  level_range_db: 50.0
  per_stem: false
  layers: 2
  slow_layers: 0
  width: 16
  max_dilation: 32
  templates: 2
  dropout: 0.2
method:
  name: plp
  segment_seconds: 7.0
  crop_seconds: 5.0
  max_variation: 0.2
  augment:
    min_rate: 0.8
    max_rate: 1.2
    varying: 0.5
    shift_bands: 5
    eq_db: 8.0
    mask_bands: 16
    mask_frames: 0
    contrast: 0.2
  sampling:
    groupings:
    - 4
    anchor_share: 0.8
    hard_negatives: 5
    easy_negatives: 5
    safety_frames: 1
  temperature: 0.1
  positive_in_denominator: true
  guess_weight: 5.0
  min_guess_lead: 0.05
pretrain:
  optimiser: muon
  steps: 20
  batch_size: 4
  accumulate: 1
  learning_rate: 0.003
  warmup_steps: 2
  floor: 0.05
  decay_power: 1.0
  weight_decay: 0.05
  clip_norm: 1.0
  precision: auto
  compile: false
  validate_every: 10
  patience: null
  validation_share: 0.25
  validation_examples: 256
  statistics_segments: 8
  shuffle_segments: 512
  segment_uses: null
  average_steps: 0
  max_minutes: null
finetune:
  optimiser: adamw
  steps: 20
  batch_size: 4
  accumulate: 1
  learning_rate: 0.0001
  warmup_steps: 10
  floor: 0.05
  decay_power: 1.0
  weight_decay: 0.0
  clip_norm: 1.0
  precision: auto
  compile: false
  validate_every: 10
  patience: null
  adapt: []
  head:
    name: linear
    task: joint
    bars_a_minute:
    - 10.0
    - 75.0
  head_learning_rate: 0.0001
  scratch_learning_rate: 0.005
  freeze: false
  crop_seconds: 5.0
  widen:
  - 0.5
  - 0.25
  augment:
    min_rate: 0.78
    max_rate: 1.26
    varying: 0.2
    shift_bands: 5
    eq_db: 8.0
    mask_bands: 16
    mask_frames: 0
    contrast: 0.2
  shots: null
  shares: {}
  downbeat_weight: 2.0
  blur_frames: null
  shift_tolerance: 0
  sparsity: 0.0
  periodicity: 0.0
  unlabelled_batch_size: 0
  self_training:
    steps: 0
    batch_size: 8
    labelled_batch_size: 1
    learning_rate: 0.001
    validate_every: 100
    keep: 0.6
    segments: 100000
  probe_examples: 8192
sweep:
  protocol: null
  shots:
  - 1
  - 2
  - 3
  - 4
  - 6
  - 8
  - 12
  - 16
  - 24
  - 32
  - 48
  - 64
  - 96
  draws: null
  validation: true
  folds: 8
  arms: null
  learning_rates:
  - 3.0e-05
  - 0.0001
  - 0.0003
  scratch_learning_rates: null
  space: {}
  searcher: optuna
  samples: 20
  asha: true
track: null
decoder:
  name: dbn
  min_bpm: 55.0
  max_bpm: 250.0
  transition_lambda: 50.0
  observation_lambda: 12.0
  threshold: 0.0
  correct: true
  num_tempi: null
  beats_per_bar:
  - 3
  - 4
  bar_weights: null
  tightness: 100.0
  peak_threshold: 0.5
  constant_tempo: false
cluster:
  address: null
  nodes: null
  prepare_actors: null
  separation_actors: null
  cpus_per_separator: 1
  gpus_per_separator: null
  files_per_task: 32
  train_workers: 1
  cpus_per_worker: null
  use_gpu: null
  feed_actors: null
  cache_gb: 20.0
  label_actors: null
  concurrent_trials: null
  gpus_per_trial: null
  evaluation_workers: null
  track_actors: null
  max_failures: 3
  max_unreadable: 0.01
versions:
  run_format: 1
  beatssl: 0.1.0
  python: 3.11.7
  torch: 2.14.1
  ray: 2.61.0
  numpy: 2.4.6
