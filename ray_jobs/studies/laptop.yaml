# What your own audio is worth to `rhythm-quick`, on a laptop; see docs/experiments.md.
recipe: rhythm-quick
out: runs/study
audio: data/unlabelled
labelled: data/labelled
sweep:
  protocol: study
  hours: [0, 0.5, all]
  seeds: 3
