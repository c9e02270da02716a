"""How figures look: the house style, that of an IEEE paper, or any of Matplotlib's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib import style as styles
from matplotlib.colors import to_hex

from uavfl.core.errors import InputError, unknown
from uavfl.core.paths import absolute
from uavfl.core.threads import GLOBAL_STATE

Layer: TypeAlias = str | Path | Mapping[str, Any]
StyleChoice: TypeAlias = Layer | Sequence[Layer] | None

IEEE = "ieee"
FONT_PT = 8.5
# Matplotlib's own font, then those of Linux, macOS and Windows that have the East Asian scripts it lacks.
FONTS = ("DejaVu Sans", "Droid Sans Fallback", "Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei")
_BASE = {
    "font.size": FONT_PT,
    "axes.titlesize": "medium",
    "axes.titlepad": 4,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.9,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.35,
}
_HOUSE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
}
_IEEE = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # Both ship with Matplotlib, and STIX follows Times.
    "mathtext.fontset": "stix",
    "font.size": 8.1,  # IEEEtran's column is 0.4% narrower than 3.5 inches, and 8 points must remain.
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1,
}
# No style may undo these: names stay text, fonts are TrueType, and the layout and its size are ours.
_FIXED = {
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.fonttype": 42,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.dpi": 240,
    "savefig.dpi": "figure",
    "savefig.bbox": "standard",
}


@dataclass(frozen=True)
class Look:
    """Matplotlib styles, each on top of those before it. `is_ieee` also fixes the widths of figures."""

    layers: tuple[Any, ...]
    is_ieee: bool = False

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Draw and save in this context. It sets the user's own rcParams aside, and then back."""
        dpi = {"figure.dpi": 300} if self.is_ieee else {}  # Both widths are then whole pixels.
        with GLOBAL_STATE, styles.context(["default", _BASE, *self.layers, _FIXED | dpi]):
            mpl.rcParams["font.family"] = [*mpl.rcParams["font.family"], *installed_fonts()]
            edge_pt = mpl.rcParams["lines.markeredgewidth"]
            mpl.rcParams["lines.markeredgewidth"] = max(edge_pt, 0.5)  # Some markers are all edge.
            yield

    @property
    def palette(self) -> list[str]:
        """The colours that a style has chosen for lines, if one has."""
        with self.applied():
            cycle = mpl.rcParams["axes.prop_cycle"]
            is_chosen = cycle != mpl.rcParamsDefault["axes.prop_cycle"]
            return [to_hex(colour) for colour in cycle.by_key().get("color", []) if is_chosen]


HOUSE = Look((_HOUSE,))


def look_of(style: StyleChoice) -> Look:
    """Return the look for `ieee`, a Matplotlib style, its file or its dict, or a list of those."""
    given = [] if style is None else list(style) if isinstance(style, list | tuple) else [style]
    layers = tuple(map(_layer, given))
    return Look(layers, any(layer is _IEEE for layer in layers)) if layers else HOUSE


@cache
def installed_fonts() -> list[str]:
    """Return the fonts that stand in for letters which a style's own lacks."""
    installed = set(font_manager.get_font_names())
    return [name for name in FONTS if name in installed]


def _layer(style: object) -> Any:
    if isinstance(style, Mapping):
        try:
            return dict(mpl.RcParams(style))
        except (KeyError, ValueError) as error:
            raise InputError(f"The style is not one that Matplotlib takes: {error.args[0]}") from None
    if not isinstance(style, str | Path):
        raise InputError(f"style must be a name, a file, a dict or a list of those, not {style!r}.")
    names = [IEEE, "default", *(name for name in styles.available if not name.startswith("_"))]
    if style in names:
        return _IEEE if style == IEEE else style
    if (file := absolute(style)).is_file():
        return _read(file)
    if all(part.isidentifier() for part in str(style).split(".")[:-1]) and _is_in_a_package(str(style)):
        return style
    raise InputError(
        f"{str(unknown('style', str(style), names)).partition(' The choices')[0]} "
        f"Give a .mplstyle file, or one of: {', '.join(names)}."
    )


def _is_in_a_package(name: str) -> bool:
    """Matplotlib takes `package.name`. It would fetch a URL too, so none is shown to it."""
    if "." not in name or "/" in name or ":" in name:
        return False
    try:
        with GLOBAL_STATE, styles.context(name):
            return True
    except (OSError, ValueError):
        return False


def _read(file: Path) -> dict[Any, Any]:
    try:
        values = dict(mpl.rc_params_from_file(file, fail_on_error=True, use_default_template=False))
    except (OSError, ValueError) as error:
        raise InputError(f"{file} can't be read as a Matplotlib style: {error}") from None
    if not values:
        raise InputError(f"{file} is no Matplotlib style: it sets none of Matplotlib's settings.")
    return values
