"""The summary table for LaTeX. It needs no package but booktabs."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator

from uavfl.reporting import summary
from uavfl.reporting.records import Record
from uavfl.reporting.tables import EMPTY, Column, name_columns, parts
from uavfl.reporting.words import escaped, printable

# In letters of a table's type, on a page of two columns.
PAGE_LENGTH, NAME_LENGTH, GAP = 124, 32, 3

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
)
_GREEK += "varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHS = {
    **{c: f"\\{name}" for c, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)},
    **{"−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "µ": r"\mu", "∞": r"\infty", "°": r"^\circ"},
    **{"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "→": r"\to", "²": "^2", "³": "^3", "₀": "_0"},
    **{c: c for c in "<>|"},
}
_SPELLINGS = {
    **{c: f"${maths}$" for c, maths in _MATHS.items()},
    **{c: f"\\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # At the start of a row they would be taken for arguments.
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{'"': r"\texttt{\char34}", "`": "{`}", "‘": "{`}", "’": "'", "“": "{``}", "”": "''"},
    **{"–": "{--}", "—": "{---}", "…": r"\dots{}", "ß": r"\ss{}", "ø": r"\o{}", "æ": r"\ae{}", "ł": r"\l{}"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def text(plain: str) -> str:
    """Return LaTeX that prints this text. A letter that pdfLaTeX lacks is written as its code point."""
    plain = re.sub(r"(?<![\w-])-(?=\d|inf\b)", "−", unicodedata.normalize("NFC", plain))
    plain = re.sub(r"−inf\b", "−∞", plain)
    pieces = re.split(r"(?<=-)(?=-)", plain)  # Two hyphens would make a dash.
    return "{}".join("".join(map(_letter, piece)) for piece in pieces)


def summary_table(record: Record) -> str:
    """Return summary.tex: the outcomes and then the costs, each in as many parts as the page calls for."""
    names = name_columns(record)
    room = max(PAGE_LENGTH - sum(map(_width, names)), PAGE_LENGTH // 2)
    kinds = summary.outcome_columns(record), summary.cost_columns(record)
    tabulars = ["\n".join(_tabular(names, part)) for kind in kinds for part in parts(kind, room, _width)]
    notes = [
        r"With \usepackage{booktabs}: \begin{table*} \caption{...} \centering \input{summary} \end{table*}",
        "Figures are means over finished trials, +/- the half-width of a 95% Student-t interval.",
        *(f"{column.heading}: {column.meaning}" for kind in kinds for column in kind),
        *summary.caveats(record),
    ]
    comments = [f"% {printable(note)}\n" for note in notes]
    return "".join(comments) + "\n\\par\\medskip\n".join(tabulars) + "\n"


def _letter(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if letter.isascii() and letter.isprintable():
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return "".join(map(_letter, escaped(letter)))


def _width(column: Column) -> int:
    return GAP + min(max(map(len, [column.heading, f"({column.unit})", *column.cells])), NAME_LENGTH)


def _cell(plain: str) -> str:
    lines = [text(line) for line in textwrap.wrap(plain, NAME_LENGTH, break_on_hyphens=False)]
    if len(lines) > 1:
        return r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(lines) + r"\end{tabular}"
    return "--" if plain == EMPTY else "".join(lines)


def _tabular(names: list[Column], figures: list[Column]) -> Iterator[str]:
    columns = names + figures
    head = [[column.heading for column in columns], [c.unit and f"({c.unit})" for c in columns]]
    yield f"\\begin{{tabular}}{{{'l' * len(names)}{'r' * len(figures)}}}"
    for rule, rows in (r"\toprule", head), (r"\midrule", zip(*(c.cells for c in columns), strict=True)):
        yield rule
        yield from (" & ".join(map(_cell, row)) + r" \\" for row in rows if any(row))
    yield from (r"\bottomrule", r"\end{tabular}")
