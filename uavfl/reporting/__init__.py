"""Figures, the summary table and the HTML page."""

from uavfl.reporting.maps import plot_plan
from uavfl.reporting.page import write_report
from uavfl.reporting.terminal import print_summary

__all__ = ["plot_plan", "print_summary", "write_report"]
