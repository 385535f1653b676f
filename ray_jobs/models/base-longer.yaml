# Trains `base` on for nearly four more core-hours, which gained nothing; see docs/rhythm.md.
# The first half of the measured run followed the schedule of 13,000 steps.
recipe: rhythm-small
from: base-2
out: runs/base-longer
stages: pretrain
method:
  generated: {songs: 20000, one_shots: data/one_shots.safetensors} # as in base.yaml
  labelling: {at: []}
pretrain: {steps: 10000, batch_size: 32, warmup_steps: 200, validate_every: 500, average_steps: 1000}
cluster: {train_workers: 2, cpus_per_worker: 1}
