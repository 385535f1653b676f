"""A job's stages, in order. Ray starts only if a stage needs it, and only once."""

from beatssl.workflow.runner import run_job

__all__ = ["run_job"]
