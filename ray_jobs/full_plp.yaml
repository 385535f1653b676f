# Pulse contrast as published: FMA, MagnaTagATune and Jamendo (188,000 files, 12,200 hours) on four
# GPUs. The files papers/gagnere_* then run its experiments. See docs/cluster.md.
recipe: plp-paper
out: s3://BUCKET/runs/plp
store: s3://BUCKET/stores/plp
audio: # as plain folders, so that 5 % is held out and not each corpus's own val and test splits
  - {path: s3://BUCKET/data/fma_full, layout: folder}
  - {path: s3://BUCKET/data/magnatagatune, layout: folder}
  - {path: s3://BUCKET/data/jamendo, layout: folder}
probe: s3://BUCKET/data/ballroom # scored at each validation, to show early whether it learns
labelled: s3://BUCKET/data/ballroom # fits a head for the test; pretrained/ stays without labels
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
cluster:
  use_gpu: true
  train_workers: 4
  cpus_per_worker: 2
  feed_actors: 32 # far more than from a disk: each example is a request to S3
