"""Decoding, resampling, time stretching and generated demo music."""
