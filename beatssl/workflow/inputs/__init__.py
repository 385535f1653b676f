"""Decides whether a run's results are still true, from what each of its stages read."""

from beatssl.workflow.inputs.review import Review

__all__ = ["Review"]
