"""What became of each run: its state and scores, for `beatssl runs` and for logging services."""
