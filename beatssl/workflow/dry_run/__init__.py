"""What a job would do, from its checks and a few measurements. Nothing of the job's is written."""

from beatssl.workflow.dry_run.forecast import Forecast, forecast
from beatssl.workflow.dry_run.text import render

__all__ = ["Forecast", "forecast", "render"]
