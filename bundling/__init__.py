"""Makes the training data of the bundled model from Debian packages: `python -m bundling DIR`."""
