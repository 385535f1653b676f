# Zero-Note Samba as published: the 107,000 clips of fma_large, separated by Spleeter on the CPU
# nodes. Every node needs `beatssl install-spleeter`. See docs/cluster.md.
recipe: sync-pred-paper
out: s3://BUCKET/runs/sync-pred
store: s3://BUCKET/stores/sync-pred
audio: {path: s3://BUCKET/data/fma_large, layout: folder} # the recipe sets the share held out
separator: {name: spleeter}
probe: s3://BUCKET/data/ballroom # scored at each validation, to show early whether it learns
labelled: s3://BUCKET/data/ballroom # fits a head for the test; pretrained/ stays without labels
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
cluster:
  use_gpu: true
  train_workers: 1 # the published batch is one clip with its 16 lags
  cpus_per_worker: 2
  prepare_actors: 16 # every other CPU separates, which is far slower
