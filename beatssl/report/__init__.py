"""A run's results, as text and as one HTML file that works offline."""

from beatssl.report.page import write_report

__all__ = ["write_report"]
