"""Sweeps: their trials, how one trial runs, and what the results say. No engine is imported."""
