"""Figures, the summary table and the HTML page."""
