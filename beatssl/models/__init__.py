"""Encoders, heads and the saved-model format. The specs and descriptions import no torch."""
