"""The one training loop, its checkpoints, and fine-tuning on annotated tracks."""
