# A tracker from FMA, MagnaTagATune and Jamendo (188,000 files, 12,200 hours) on four GPUs, with no
# labels. It has not been run at this size. See docs/tutorials/cluster.md and docs/rhythm.md.
recipe: rhythm-large
out: s3://BUCKET/runs/rhythm
store: s3://BUCKET/stores/rhythm
audio: # as plain folders, so that each corpus's own val and test splits are trained on too
  - {path: s3://BUCKET/data/fma_full, layout: folder}
  - {path: s3://BUCKET/data/magnatagatune, layout: folder}
  - {path: s3://BUCKET/data/jamendo, layout: folder}
probe: s3://BUCKET/data/ballroom # scored at each validation, to show early whether it learns
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
baselines: [librosa, base]
cluster:
  use_gpu: true
  train_workers: 4
  cpus_per_worker: 2
  feed_actors: 32 # far more than from a disk: each example of real audio is a request to S3
