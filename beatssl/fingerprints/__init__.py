"""Recognising a recording after it was re-encoded, made louder or softer, or cut."""
