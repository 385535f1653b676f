# A recipe for the method and the encoder in this folder. From here:
#   beatssl pretrain AUDIO --recipe masked.yaml --out RUN
features: {name: mel}
encoder: {name: "gated_encoder:GatedEncoder", layers: 6, width: 48, level_range_db: 50}
method: {name: "masked_frames:MaskedFrames", hidden_share: 0.3}
pretrain: {steps: 1000, batch_size: 8, learning_rate: 3e-3, warmup_steps: 10}
finetune: {steps: 200, batch_size: 4, crop_seconds: 12, validate_every: 50}
