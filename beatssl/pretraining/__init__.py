"""A job's pretraining, apart from the engine that runs it."""
