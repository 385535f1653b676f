# Pulse contrast with the settings of Gagneré, Essid and Peeters (2024), who trained on four A100s.
features: {name: mel, sample_rate: 16000, window: 2048, hop: 320, bands: 128}
encoder: {name: transformer, layers: 8, heads: 8, width: 512, feed_forward: 1024, dropout: 0.1}
method:
  name: plp
  segment_seconds: 20
  crop_seconds: 20
  max_variation: 0.2
  temperature: 0.1
  augment: {min_rate: 0.8, max_rate: 1.2}
pretrain:
  steps: 282000
  warmup_steps: 32000
  batch_size: 96
  learning_rate: 5e-4
  floor: 0.2 # from 1e-4 up to 5e-4, and back
  validate_every: 1000
  validation_share: 0.05
  validation_examples: 1920
  statistics_segments: 2000
finetune:
  learning_rate: 1e-5
  head_learning_rate: 1e-5
  crop_seconds: 20
  widen: [0.5, 0.25]
  # The paper gives none of the rest.
  scratch_learning_rate: 1e-4
  steps: 5000
  batch_size: 8
  validate_every: 100
  patience: 10
sweep:
  learning_rates: [3e-6, 1e-5, 3e-5, 1e-4]
  scratch_learning_rates: [3e-5, 1e-4, 3e-4]
decoder: {min_bpm: 40, max_bpm: 270, transition_lambda: 45, observation_lambda: 9, threshold: 0.15}
