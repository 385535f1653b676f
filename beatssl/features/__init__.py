"""Signal features in numpy. Every array is time-major: `(frames,)` or `(frames, bands)`."""
