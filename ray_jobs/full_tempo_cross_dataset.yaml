# The frozen tempo probe on the model of full_tempo.yaml, tested on a set that it has not seen.
# Published Accuracy 1 and 2 on GTZAN: 0.741 and 0.919.
recipe: tempo-paper
from: s3://BUCKET/runs/tempo/pretrained
out: s3://BUCKET/runs/tempo-to-gtzan
labelled: [s3://BUCKET/data/giantsteps, s3://BUCKET/data/hainsworth]
test: s3://BUCKET/data/gtzan
baselines: [librosa]
sweep: {protocol: cross-dataset}
cluster: {use_gpu: true, gpus_per_trial: 0.25}
