"""Encoders, heads and the saved-model format. Only `spec` can be imported without torch."""
