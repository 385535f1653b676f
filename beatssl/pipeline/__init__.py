"""From audio files to training batches. Nothing here knows the engine that runs it."""
