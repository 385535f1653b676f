# The few-shot curve, from the model that gtzan_plp.yaml pretrains. No validation labels are
# used, so the tracks of each draw are all the labels that its trial sees.
from: runs/gtzan-plp/pretrained
out: runs/gtzan-few-shot
labelled: data/gtzan
baselines: [librosa]
sweep:
  protocol: few-shot
  shots: [1, 2, 4, 8, 16, 32]
  draws: 5
  validation: false
