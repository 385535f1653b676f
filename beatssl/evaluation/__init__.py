"""Metrics, and the protocols that apply them to labelled tracks."""
