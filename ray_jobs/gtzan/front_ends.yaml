# A frozen Hugging Face encoder beside our pretraining, on the same draws of labels. Needs the extra
# `transformers`, data/gtzan (with single.split) and data/fma_small. For MERT, copy the first row
# with the model m-a-p/MERT-v1-95M and `trust_code: true`.
out: runs/gtzan-front-ends
labelled: data/gtzan
sweep: {protocol: few-shot, shots: [1, 8], draws: 3, validation: false}
rows:
  wav2vec2:
    recipe: semi-probe
    features: {name: huggingface, model: facebook/wav2vec2-base-960h, layers: [2, 5, 8]}
  rhythm: {from: base, sweep: {arms: [pretrained]}}
  plp-small: # its second arm is the same network from scratch
    recipe: plp-small
    pretrain: {precision: fastest}
    store: stores/gtzan
    audio: [{path: data/gtzan, split: train}, data/fma_small]
