# The BiGRU of Abeßer, Nadar and Grollmisch with their sparsity loss. For their periodicity loss,
# set finetune.sparsity=0 finetune.periodicity=1.
features: {name: mel, sample_rate: 44100, window: 1024, hop: 441, bands: 128}
encoder: {name: stack, gru_layers: 3, gru_units: 25, dropout: 0, level_range_db: 80}
method: {name: semi}
finetune:
  head: {name: max}
  sparsity: 0.2
  blur_frames: 2
  batch_size: 1
  crop_seconds: 30
  augment: {min_rate: 1, max_rate: 1}
  scratch_learning_rate: 1e-4
  head_learning_rate: 1e-4
  floor: 1
  steps: 92000 # 100 epochs of their training set
  validate_every: 920
  patience: 10
