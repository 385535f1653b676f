# The model of full_plp.yaml with a two-layer head, fitted on one set and tested on GTZAN.
# Published F1: 0.851 from hainsworth, 0.839 from ballroom, 0.795 from smc.
recipe: plp-paper
from: s3://BUCKET/runs/plp/pretrained
out: s3://BUCKET/runs/plp-hainsworth-to-gtzan
labelled: s3://BUCKET/data/hainsworth
test: s3://BUCKET/data/gtzan
baselines: [librosa]
finetune: {head: {name: mlp}}
sweep: {protocol: cross-dataset}
cluster: {use_gpu: true, gpus_per_trial: 0.25}
