# Equivariance to stretch as published: 20 epochs of MagnaTagATune. See docs/cluster.md.
recipe: tempo-paper
out: s3://BUCKET/runs/tempo
store: s3://BUCKET/stores/tempo
audio: {path: s3://BUCKET/data/magnatagatune, layout: folder}
cluster:
  use_gpu: true
  train_workers: 1 # the network has 32,000 parameters
  feed_actors: 12
