"""The page and its files, on disk and in a browser."""

import shutil
import subprocess
import sys
import warnings

import matplotlib
import pytest

from uavfl.reporting import replay
from uavfl.reporting.page import write_report
from uavfl.reporting.terminal import print_summary

QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def report(hostile_study):
    with warnings.catch_warnings(action="error", category=UserWarning):  # Such as of a missing glyph.
        return write_report(hostile_study)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("There is no `chromium` on PATH to open the report with.")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
        yield browser
        browser.close()


def saved(folder, suffix):
    return {file.stem for file in (folder / "figures").glob(f"*{suffix}")}


def test_a_run_gets_its_figures_whatever_the_users_matplotlib_settings(make_run, capsys):
    run = make_run()
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3}):
        assert write_report(run) == run.path / "report.html"
        assert (matplotlib.rcParams["text.usetex"], matplotlib.rcParams["pdf.fonttype"]) == (True, 3)
    names = {"flight", "accuracy", "loss", "error", "energy"}
    assert saved(run.path, ".png") == saved(run.path, ".pdf") == names
    pdf = (run.path / "figures" / "flight.pdf").read_bytes()
    assert b"/FontFile2" in pdf  # An embedded TrueType font.
    assert b"/Type3" not in pdf
    print_summary(run)
    assert str(run.path / "figures" / "flight.png") in capsys.readouterr().out


def test_a_study_gets_its_figures(report):
    energy = {"uav-energy", "device-energy", "accuracy-energy", "accuracy-airtime"}
    costs = {"accuracy-time", "accuracy-device-energy", "accuracy-uav-energy"}
    names = {"flight", "accuracy", "loss", "error"} | energy | costs
    assert saved(report.parent, ".png") == saved(report.parent, ".pdf") == names


def test_a_run_with_no_rounds_gets_a_page_without_torch_flower_or_pyplot(make_run):
    run = make_run(status="pending")
    script = (
        "import sys, pathlib, uavfl.server.store.folder as store, uavfl.reporting.page as page\n"
        "page.write_report(store.RunFolder(pathlib.Path(sys.argv[1])))\n"
        "assert not {'torch', 'flwr', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, run.path], check=True)
    assert "unfinished after 0 of 9 rounds" in (run.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["compare", "paper"])
def test_a_study_with_no_rounds_gets_a_page(make_study, kind):
    points = [{"data.split": split, "flight.seconds": 120} for split in ("iid", "classes")]
    study = make_study([("uav-sca", 0, point, {"status": "pending"}) for point in points], kind)
    assert "nothing to draw yet" in write_report(study).read_text(encoding="utf-8")


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_opens_offline_and_fits(browser, report, hostile_names, tmp_path, width):
    alone = tmp_path / "report.html"
    shutil.copyfile(report, alone)
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(alone.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert not complaints
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.width])")
    assert len(images) == 11
    assert all(natural > shown >= 320 for natural, shown in images)
    assert page.locator("i").count() == 0
    assert page.locator("script").all_text_contents() == [replay.SCRIPT]
    assert page.locator("#summary tbody th").all_inner_texts() == hostile_names
    assert page.locator("h2").nth(1).inner_text() == f"Against {hostile_names[0]}"
    assert "failed after 3 of 9 rounds. <img src=x onerror=alert(1)>" in page.inner_text("aside")
    page.close()


def test_the_slider_replays_a_flight_past_a_wall(browser, make_run, make_plan, tmp_path):
    """A wall of 40 m stands 5 m east of the only device, so a UAV at 50 m sees it only from the west."""
    wall = "\n".join([" ".join("40" if column == 101 else "0" for column in range(200))] * 200)
    header = "ncols 200\nnrows 200\nxllcorner -505\nyllcorner -500\ncellsize 5\n"
    (tmp_path / "wall.asc").write_text(header + wall)
    (tmp_path / "site.csv").write_text("x_m,y_m\n-5,0\n")
    files = {"radio.map": str(tmp_path / "wall.asc"), "devices.file": str(tmp_path / "site.csv")}
    run = make_run(files | {"flight.start-x-m": 300, "flight.start-y-m": 0, "flight.seconds": 60})
    path = make_plan(run.site, radius_m=240).path
    page = browser.new_page(offline=True)
    page.goto(write_report(run).as_uri())

    for slot, in_sight in ((12, 1), (1, 0), (11, 1), (20, 0)):
        page.locator(".replay input").fill(str(slot - 1))
        assert f"Slot {slot} of 24" in (text := page.inner_text(".replay output"))
        assert f"{in_sight} in sight" in text
        assert page.locator(".replay .blocked").count() == 1 - in_sight
        line = page.locator(".replay line")
        drawn = [float(line.get_attribute(name)) for name in ("x2", "y2")]
        assert drawn == pytest.approx(path[slot] * [1, -1], abs=0.1)
    page.close()
