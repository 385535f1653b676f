# The rhythm method for thousands of hours on four GPUs. It has not been run at this size: the
# encoder is that of base, deeper and wider, and the rest is scaled from it by judgement.
extends: rhythm-small
encoder: {layers: 6, slow_layers: 20, attention_layers: 4, band_channels: 16, width: 320, templates: 32}
method:
  generated: {songs: 200000}
  labelling: {at: [0.5, 0.75], segments: null}
pretrain:
  precision: auto
  steps: 200000
  batch_size: 128
  learning_rate: 1e-3
  warmup_steps: 1000
  weight_decay: 0.05
  average_steps: 2000
  validate_every: 2000
  validation_examples: 1024
  statistics_segments: 2000
finetune: {steps: 300, batch_size: 8, learning_rate: 3e-5, head_learning_rate: 3e-5, warmup_steps: 20}
sweep:
  learning_rates: [1e-5, 3e-5, 1e-4]
