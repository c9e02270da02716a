"""The commands and the code of the README and the guides run, and every link leads somewhere."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.runs import ROOT, ink
from uavfl.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = {page.stem: page for page in PAGES if page.parent in (ROOT, ROOT / "docs" / "guides")}
ELSEWHERE = "tests/server/machines runs it as it is written."
# A pattern for each command that is not run here, and the reason.
SKIPPED = {
    r"^\./run\.sh": "It installs several GB. test_installing.py tests the script.",
    r"^source \.venv": "The tests are in that environment already.",
    r"^python3 -m venv|^\.venv/bin/pip ": "It installs PyTorch from the internet.",
    r"^uavfl paper$": "It downloads MNIST and takes hours. tests/studies runs it at a small size.",
    r"scripts/offline|^scripts/federation |^kill ": f"It starts or stops Flower or Ray. {ELSEWHERE}",
    r"nodes\.ray-address": f"It needs a Ray cluster. {ELSEWHERE}",
}
# The last value of an option wins, so these make a command small.
SMALL_RUN = "--set rounds=1 --set engine=inline --set train.steps=1 --set data.train-examples=400"
SMALL = {
    "run": SMALL_RUN,
    "compare": f"{SMALL_RUN} --trials 1",
    "resume": "--set rounds=2",
    "plan": "--set planner.max-iterations=2",
}
FENCE = r"^```(\w*)\n(.*?)^```$"


def steps(page):
    """Yield a page's indented commands and its blocks of Python, in order."""
    pattern = rf"{FENCE}|^ {{4}}(\S(?:\\\n|[^\n])*)"
    for language, code, command in re.findall(pattern, page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if command:
            yield "shell", re.sub(r"\\\n +", "", command)
        elif language == "python":
            yield language, code


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys, no_figures):
    """Return a function that does what a page says, in a new folder, and returns all that was printed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("runs"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    before = set(sys.modules)
    for name in [name for name in before if name.partition(".")[0] == "examples"]:
        monkeypatch.delitem(sys.modules, name)

    def do(kind, text):
        if kind == "python":
            if file := re.match(r"# (\w+\.py)\n", text):
                Path(file[1]).write_text(text, "utf-8")
            else:
                exec(compile(text, "<manual>", "exec"), {"__name__": "__main__"})
        elif text.startswith("cd "):
            monkeypatch.chdir(text.removeprefix("cd "))
        elif not any(re.search(pattern, text) for pattern in SKIPPED):
            program, command, *arguments = shlex.split(text)
            assert program == "uavfl", f"Run this command, or say in SKIPPED why not: {text}"
            result = CliRunner().invoke(app, [command, *arguments, *SMALL.get(command, "").split()])
            assert result.exit_code == 0, f"{text}\n{result.output}{result.exception!r}"
            return result.stdout
        return capsys.readouterr().out

    yield lambda name: "".join(do(*step) for step in steps(GUIDES[name]))
    for name in set(sys.modules) - before:
        if name.partition(".")[0] == "examples" or (tmp_path / f"{name}.py").exists():
            del sys.modules[name]


@pytest.mark.parametrize("name", [name for name in GUIDES if name not in ("first-study", "own-task")])
def test_a_page_runs_and_writes_a_report(follow, name):
    reports = re.findall(r"^Report: +(.*)", follow(name), re.MULTILINE)
    assert reports
    assert all(Path(report).is_file() for report in reports)


def test_the_first_guide_ends_on_the_closed_form(follow):
    misses_db = re.findall(r"is within (\S+) dB", follow("first-study"))
    assert len(misses_db) == 2
    assert max(map(float, misses_db)) < 4 * 6.1 / 39_760**0.5
    assert ink(Path("curve.png")) > 0.02


def test_the_first_study_tells_each_strategys_accuracy(tmp_path, monkeypatch, capsys, no_figures):
    from examples import first_study

    monkeypatch.chdir(tmp_path)
    small = {"rounds": 1, "train.steps": 1, "flight.slot-seconds": 20, "planner.max-iterations": 2}
    monkeypatch.setattr(first_study, "SETTINGS", first_study.SETTINGS | small)
    monkeypatch.setattr(first_study, "TRIALS", 2)
    first_study.main()
    output = capsys.readouterr().out
    assert re.findall(r"With (.+), the model gets \d", output) == [*first_study.STRATEGIES]
    assert Path(re.search(r"replay a flight: +(.*)", output)[1]).is_file()


def test_own_tasks_learn_as_the_guide_says(follow):
    output = follow("own-task")
    assert "The mean absolute error is 0.08." in output  # That of the noise is 0.1 √(2/π).
    ideal, mast, patient_mast, uav = map(int, re.findall(r"accuracy +(\d+)%", output))
    assert mast + 20 < min(ideal, patient_mast, uav)
    assert "the Flower app quickstart" in Path("runs/app/report.html").read_text("utf-8")


def test_the_guides_scheme_is_the_example():
    (code,) = (code for _, code in steps(GUIDES["own-scheme"]) if code.startswith("# blocks.py"))
    assert (ROOT / "examples" / "scheme.py").read_text("utf-8").endswith(code.partition("\n")[2])


@pytest.mark.parametrize("pattern", SKIPPED)
def test_each_reason_to_skip_is_still_needed(pattern):
    commands = [text for page in GUIDES.values() for kind, text in steps(page) if kind == "shell"]
    assert any(re.search(pattern, command) for command in commands)


def prose(page):
    return re.sub(FENCE, "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Yield the file and the anchor of each link that stays within the project."""
    for target in re.findall(r'(?:\]\(|src=")([^)"\s]+)', re.sub(r"`[^`\n]*`", "", prose(page))):
        if not target.startswith("https://"):
            file, _, anchor = target.partition("#")
            yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_has_its_file_and_its_heading(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_page_has_a_link_from_another():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert not set(PAGES[1:]) - linked
