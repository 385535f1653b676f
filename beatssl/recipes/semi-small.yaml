# Fine-tuning from scratch with the sparsity loss, sized for two CPU cores.
features: {name: mel}
encoder: {name: dilated, layers: 8, width: 64, level_range_db: 50}
method: {name: semi}
finetune:
  sparsity: 0.2
  blur_frames: 1 # 20 ms, like the paper's two frames
  steps: 400
  batch_size: 4
  crop_seconds: 12
  scratch_learning_rate: 3e-3
  head_learning_rate: 3e-3
  warmup_steps: 10
  validate_every: 50
  augment: {shift_bands: 4, eq_db: 6, mask_bands: 20}
sweep:
  scratch_learning_rates: [1e-3, 3e-3, 8e-3]
decoder: {min_bpm: 55, max_bpm: 215, transition_lambda: 50, observation_lambda: 8}
