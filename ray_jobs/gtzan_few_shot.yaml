# The few-shot curve, from the model that gtzan_plp.yaml pretrains.
from: runs/gtzan-plp/pretrained
out: runs/gtzan-few-shot
labelled: data/gtzan
baselines: [librosa]
sweep:
  protocol: few-shot
  shots: [1, 2, 4, 8, 16, 32]
  draws: 5
  learning_rates: [1e-4, 8e-4]
  scratch_learning_rates: [4e-4, 1e-3, 3e-3]
