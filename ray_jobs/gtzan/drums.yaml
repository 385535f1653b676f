# What mining on the drums does to F1, over two seeds. Expects data/gtzan (with single.split) and
# data/fma_small.
recipe: plp-small
out: runs/gtzan-drums
store: stores/gtzan
audio:
  - {path: data/gtzan, split: train}
  - data/fma_small
labelled: data/gtzan
pretrain: {precision: fastest}
sweep: {protocol: few-shot, arms: [pretrained], shots: [4], draws: 3, validation: false}
seeds: [0, 1]
rows:
  mixture: {}
  with-drums: {method: {mine: [mixture, drums]}}
