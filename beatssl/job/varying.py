"""A checked job with a few other values, as a sweep's trials need. No file is read."""

from collections.abc import Mapping
from typing import Any

from beatssl.job.adaptation import with_adaptation
from beatssl.job.merging import merge, nested
from beatssl.job.schema import Job


def vary(job: Job, settings: Mapping[str, Any]) -> Job:
    """Give `job` with other values for some dotted keys."""
    base = values = job.as_dict()
    own: dict[str, Any] = {}
    for key, value in settings.items():
        values, own = (merge(part, nested(key, value)) for part in (values, own))
    return job.changed(with_adaptation(values, base, own))
