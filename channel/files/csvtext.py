"""Keeping users' names and ids as text in a CSV file that a spreadsheet opens."""

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def text_cell(value: str) -> str:
    """Return the value, behind an apostrophe if a spreadsheet would run it as a formula.

    Quoting is left to the CSV writer. Numbers should not pass through here, as negative ones become text.
    """
    is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
