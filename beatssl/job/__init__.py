"""Jobs: their settings, how those are read, and the folder that a job runs in."""

from beatssl.job.cluster import ClusterConfig
from beatssl.job.loading import load_job, make_job, views_of
from beatssl.job.recipes import recipe_names
from beatssl.job.run_folder import RunFolder
from beatssl.job.schema import Job, Stage
from beatssl.job.varying import vary

__all__ = [
    "ClusterConfig",
    "Job",
    "RunFolder",
    "Stage",
    "load_job",
    "make_job",
    "recipe_names",
    "vary",
    "views_of",
]
