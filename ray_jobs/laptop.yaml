# Every stage on your own folders: a learning-rate sweep, then a tracker tuned at the best rate.
recipe: plp-small
out: runs/laptop
store: stores/laptop
audio: data/unlabelled
labelled: data/labelled
stages: [prepare, pretrain, sweep, finetune, evaluate]
sweep:
  protocol: lr
