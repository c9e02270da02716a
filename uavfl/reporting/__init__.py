"""Figures, the summary table and the HTML page."""


def write_report(stored):
    return stored.path / "report.html"


def print_summary(stored):
    print(stored.rows()[-1])
