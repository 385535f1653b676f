"""Makes the bundled model's synthetic training data: `python -m bundling DIR --midi DIR`."""
