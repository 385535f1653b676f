# Equivariance to stretch as published: 20 epochs of MagnaTagATune. See docs/cluster.md.
recipe: tempo-paper
out: s3://BUCKET/runs/tempo
store: s3://BUCKET/stores/tempo
audio: {path: s3://BUCKET/data/magnatagatune, layout: folder}
probe: s3://BUCKET/data/giantsteps # scored at each validation, to show early whether it learns
labelled: s3://BUCKET/data/giantsteps # fits a head for the test; pretrained/ stays without labels
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
cluster:
  use_gpu: true
  train_workers: 1 # the network has 32,000 parameters
  feed_actors: 12
