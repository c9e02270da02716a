"""The table for LaTeX."""

import shutil
import subprocess

import pytest

from uavfl.reporting import latex, paragraph
from uavfl.reporting.records import Record


@pytest.mark.parametrize(
    ("plain", "spelt"),
    [
        ("50% & #1_a", r"50\% \& \#1\_a"),
        (r"\input{x}$", r"\textbackslash{}input\{x\}\$"),
        ("a^b~c", r"a\textasciicircum{}b\textasciitilde{}c"),
        ("[a]*<b>", "{[}a{]}{*}$<$b$>$"),
        ("a--b top-5 x=-5", "a-{}-b top-5 x=$-$5"),
        ("-inf ± 1e-05", r"$-$$\infty$ $\pm$ 1e-05"),
        ("λ Gündüz 日", r"$\lambda$ G\"{u}nd\"{u}z \textbackslash{}u65e5"),
    ],
)
def test_text_is_escaped(plain, spelt):
    assert latex.text(plain) == spelt


def test_a_row_has_the_mean_and_its_interval(make_study):
    study = make_study([("a_b", trial, {}, {"accuracy": [x]}) for trial, x in enumerate((0.50, 0.52))])
    rows = [line for line in latex.summary_table(Record.read(study)).splitlines() if line.startswith("a")]
    assert rows[0] == r"a\_b & 2 & 51.0 $\pm$ 12.7 & 1.000 $\pm$ 0.000 & $-$20.0 $\pm$ 0.0 \\"
    assert rows[1].startswith(r"a\_b & 50.0 & 2.00 & 120 &")


def test_awkward_names_compile_and_fit_the_page(hostile_study, tmp_path):
    needed = ["kpsewhich", "IEEEtran.cls", "booktabs.sty", "ptmr7t.tfm"]
    if not shutil.which("pdflatex") or subprocess.run(needed, capture_output=True).returncode:
        pytest.skip("There is no pdflatex with IEEEtran, booktabs and Times.")
    record = Record.read(hostile_study)
    (tmp_path / "summary.tex").write_text(latex.summary_table(record), encoding="utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{IEEEtran}\usepackage{booktabs}\begin{document}"
        + paragraph.setup(record).tex
        + r"\typeout{TABLE}\begin{table*}\centering\input{summary}\end{table*}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout.partition("TABLE")[2]
