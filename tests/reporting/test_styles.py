"""Styles, labels, and the figures that a result hands out."""

import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from typer.testing import CliRunner

import uavfl
from uavfl.api.execution import Result
from uavfl.cli import app
from uavfl.reporting import maps
from uavfl.reporting.canvas import new_figure
from uavfl.reporting.figures import Gallery
from uavfl.reporting.labels import parse_labels
from uavfl.reporting.looks import look_of
from uavfl.reporting.records import Record
from uavfl.strategy.uplink import RoundRecord

TUNED = "static planner.bias-weight=100"


def drawn(stored, style, *names):
    """Return some finished figures, without the cost of the others."""
    look, figures = look_of(style), {}
    with look.applied():
        for picture in Gallery(Record.read(stored), look):
            if picture.name in names:
                figures[picture.name] = picture.figure.fit(look)
            if len(figures) == len(names):
                return list(figures.values())
    raise AssertionError(f"Only {list(figures)} were drawn.")


def pdf_of(figure):
    figure.savefig(buffer := io.BytesIO(), format="pdf")
    return buffer.getvalue()


def assert_fit_for_ieee(figure, width_in):
    pdf = pdf_of(figure)
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(72 * width_in, abs=1e-6)
    assert set(re.findall(rb"/BaseFont /\w+\+([A-Za-z]+)", pdf)) == {b"STIXGeneral"}
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 8
    inked = figure.get_tightbbox()
    assert 0 <= inked.x0 < 0.1
    assert width_in - 0.1 < inked.x1 <= width_in
    assert 0 <= inked.y0 < inked.y1 <= figure.get_figheight()


@pytest.fixture
def ideal_study(make_study):
    return make_study([(name, 0, {}, {"is_ideal": True}) for name in ("static", TUNED, "uav-tour")])


def test_ieee_figures_are_a_column_or_a_page_wide(make_study):
    runs = [
        (name, 0, {"radio.gain-db": db}, {"loss": [1e4, 1, 1e-6], "is_ideal": True})
        for name in ("uav-tour", "W" * 60)
        for db in (-60, -80)
    ]
    sweep, loss = drawn(make_study(runs), "ieee", "sweep", "loss")
    assert_fit_for_ieee(sweep, 3.5)
    assert_fit_for_ieee(loss, 7.16)
    red, green, blue = to_rgb(sweep.axes[0].lines[0].get_color())
    assert 0.299 * red + 0.587 * green + 0.114 * blue < 0.5  # Its grey, by ITU-R BT.601.


def test_an_ieee_map_keeps_one_scale(make_run):
    (figure,) = drawn(make_run(), "ieee", "flight")
    assert_fit_for_ieee(figure, 3.5)
    axes = figure.axes[0]
    assert axes.bbox.width / axes.viewLim.width == pytest.approx(axes.bbox.height / axes.viewLim.height)


def test_a_small_map_has_enough_ticks_to_show_its_scale():
    axes, _ = maps.add_map(new_figure(), np.array([[-850.0, -900], [980, 250]]), width_in=1.35)
    assert sum(-850 <= tick <= 980 for tick in axes.get_xticks()) >= 2


def test_an_ieee_beam_is_round_and_fits_a_column(make_run, make_plan):
    folder = make_run({"radio.antennas": 4})
    plan = replace(make_plan(folder.site), beams=np.full((24, 4), 0.5 + 0j))
    folder.add_plan(3, RoundRecord(plan=plan, devices=np.arange(20)))
    (figure,) = drawn(folder, "ieee", "beam")
    assert_fit_for_ieee(figure, 3.5)
    axes = figure.axes[0]
    assert axes.bbox.width == pytest.approx(axes.bbox.height)
    rim = axes.images[0].get_clip_path().get_fully_transformed_path().get_extents()
    np.testing.assert_allclose(rim, axes.transData.transform([(-1, -1), (1, 1)]), atol=0.1)


def test_bands_and_bars_stop_at_0_and_100_percent(make_study):
    runs = [
        ("a", trial, {"radio.gain-db": db}, {"accuracy": [first, last], "is_ideal": True})
        for trial, (first, last) in enumerate([(0.02, 0.97), (0.04, 0.99)])
        for db in (-60, -80)
    ]
    sweep, curves = drawn(make_study(runs), None, "sweep", "accuracy")
    band = curves.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert sorted(set(band.round(2))) == [0, 15.71, 85.29, 100]  # The half-width is t(0.975, 1) = 12.706.
    assert sweep.axes[0].collections[0].get_segments()[0][:, 1] == pytest.approx([85.294, 100], abs=1e-3)


def test_a_style_file_sets_colours_but_not_what_would_break_names(ideal_study, tmp_path):
    file = tmp_path / "mine.mplstyle"
    file.write_text("axes.prop_cycle: cycler('color', ['ff0000', '0000ff'])\ntext.usetex: True\n")
    (figure,) = drawn(ideal_study, ["dark_background", file], "accuracy")
    assert [line.get_color() for line in figure.axes[0].lines] == ["#ff0000", "#0000ff", "#ff0000"]
    assert to_hex(figure.get_facecolor()) == "#000000"
    assert not any(text.get_usetex() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"style": "iee"}, "Unknown style 'iee'. Did you mean 'ieee'?"),
        ({"style": "missing.mplstyle"}, "Unknown style 'missing.mplstyle'"),
        ({"style": {"font.sise": 9}}, "font.sise"),
        ({"style": 3}, "style must be a name"),
        ({"labels": {"uav-tuor": "x"}}, "Did you mean 'uav-tour'?"),
        ({"labels": {"static": "uav-tour"}}, "'static' and 'uav-tour' would both be called"),
        ({"labels": {"static": "a b", TUNED: "a  b"}}, "would both be called"),
        ({"labels": {"static": " "}}, "must be some text"),
        ({"labels": ["static=x"]}, "labels must be a dict"),
    ],
)
def test_bad_choices_are_named_before_a_figure_is_written(ideal_study, arguments, message):
    with pytest.raises(uavfl.InputError, match=re.escape(message)):
        uavfl.report(ideal_study.path, **arguments)
    assert not {"figures", "summary.tex"} & {file.name for file in ideal_study.path.iterdir()}


@pytest.mark.parametrize("content", [b"font.size: huge\n", b"\xff\xfe\x00", b""])
def test_a_file_that_is_no_style_is_named(tmp_path, content):
    (file := tmp_path / "bad.mplstyle").write_bytes(content)
    with pytest.raises(uavfl.InputError, match=r"bad\.mplstyle"):
        look_of(file)


def test_either_side_of_a_label_may_hold_an_equals_sign(ideal_study):
    folder = str(ideal_study.path)
    assert parse_labels([f"{TUNED}=λ=100", "static=λ=1"], folder) == {TUNED: "λ=100", "static": "λ=1"}
    for items in (["static"], [TUNED], ["static=a", "static=b"]):
        with pytest.raises(uavfl.InputError, match="--label"):
            parse_labels(items, folder)


def test_a_label_reaches_all_that_is_read_but_no_csv_file(ideal_study):
    folder = ideal_study.path
    outcome = CliRunner().invoke(app, ["report", str(folder), "--style", "ieee", "--label", "uav-tour=Ours"])
    assert outcome.exit_code == 0
    page = re.sub(r"base64,[^\"]*", "", (folder / "report.html").read_text(encoding="utf-8"))
    for text in (outcome.stdout, page.partition("<h2>Settings")[0], (folder / "summary.tex").read_text()):
        assert "Ours" in text
        assert "uav-tour" not in text
    assert "uav-tour" in (folder / "comparison.csv").read_text()
    assert int.from_bytes((folder / "figures" / "loss.png").read_bytes()[16:20]) == 3.5 * 300
    assert {"setup.tex", "references.bib"} <= {file.name for file in folder.iterdir()}


def test_figures_keep_their_look_when_renamed_edited_and_saved(ideal_study):
    swapped = {"static": "uav-tour", "uav-tour": "static"}
    before = set(ideal_study.path.iterdir())
    figure = Result(ideal_study.path, [], []).figures(style="ieee", labels=swapped)["accuracy"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["uav-tour", TUNED, "static"]
    assert figure.axes[0].lines[0].get_marker() == "s"  # Still that of `static`.
    figure.axes[0].set_xlabel("Round $t$")
    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.bbox": "tight"}):
        assert_fit_for_ieee(figure, 3.5)
        assert b"STIXGeneral-Italic" in pdf_of(figure)
    assert set(ideal_study.path.iterdir()) == before
