"""Checks that this machine's GPU trains, labels and tracks as a CPU does, and how fast."""
