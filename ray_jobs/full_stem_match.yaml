# Stem matching as in Desblancs's thesis: clips of fma_large, separated by Spleeter on the CPU
# nodes. Every node needs `beatssl install-spleeter`. See docs/cluster.md.
recipe: stem-match-paper
out: s3://BUCKET/runs/stem-match
store: s3://BUCKET/stores/stem-match
audio: {path: s3://BUCKET/data/fma_large, layout: folder} # the recipe sets the share held out
separator: {name: spleeter}
probe: s3://BUCKET/data/ballroom # scored at each validation, to show early whether it learns
labelled: s3://BUCKET/data/ballroom # fits a head for the test; pretrained/ stays without labels
test: s3://BUCKET/data/gtzan # scored at the end; it and its copies are kept out of the corpora
cluster:
  use_gpu: true
  train_workers: 1
  cpus_per_worker: 2
  prepare_actors: 16 # every other CPU separates, which is far slower
