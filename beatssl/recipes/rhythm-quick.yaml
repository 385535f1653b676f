# Adapts a model to unlabelled audio, in minutes on two CPU cores. The model labels the audio
# itself, and trains on it beside generated songs.
extends: rhythm-small
from: base
method:
  generated: {songs: 1000, share: 0.25}
  labelling: {at: [0, 0.5], least_minutes: 10}
pretrain: {steps: 900, learning_rate: 1.2e-3, warmup_steps: 30, average_steps: 110, validate_every: 300}
