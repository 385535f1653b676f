"""A job's fine-tuning, apart from the engine that runs it."""
