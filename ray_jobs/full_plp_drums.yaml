# The whole pipeline at full size. Spleeter's actors feed the mining actors, which keep a segment if
# the pulse of its mixture or of its drums is steady. Pulse contrast then pretrains on four GPUs,
# and a few-shot sweep sends its activations to DBN workers. Every node needs
# `beatssl install-spleeter`. See docs/cluster.md.
recipe: plp-paper
out: s3://BUCKET/runs/plp-drums
store: s3://BUCKET/stores/plp-drums
audio:
  - {path: s3://BUCKET/data/fma_full, layout: folder}
  - {path: s3://BUCKET/data/magnatagatune, layout: folder}
  - {path: s3://BUCKET/data/jamendo, layout: folder}
probe: s3://BUCKET/data/ballroom # scored at each validation, to show early whether it learns
labelled: s3://BUCKET/data/ballroom
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
separator: {name: spleeter}
method: {mine: [mixture, drums]}
baselines: [librosa, bundled]
sweep:
  protocol: few-shot
  shots: [1, 4, 16, 64]
  learning_rates: [1e-5]
  scratch_learning_rates: [1e-4]
cluster:
  use_gpu: true
  train_workers: 4
  cpus_per_worker: 2
  prepare_actors: 16 # every other CPU separates, which is far slower
  feed_actors: 32
  gpus_per_trial: 0.25
  evaluation_workers: 8
