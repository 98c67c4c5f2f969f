"""The look that all figures share. Nothing here touches matplotlib's global settings."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhdask.paths import user_path
from pbhdask.store.writing import from_memory, together

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#777777"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("-", "--", "-.", ":", (0, (3, 1, 1, 1, 1, 1)), (0, (9, 2)), (0, (1, 1, 1, 4)))
COLOUR_MAP = "viridis"
SHADED: dict = {"color": GREY, "alpha": 0.15, "linewidth": 0}

CHANNEL_STYLES: dict[str, dict] = {
    "total": {"color": BLACK, "linestyle": "-", "label": "total"},
    "unperturbed": {"color": BLUE, "linestyle": "--", "label": "unperturbed"},
    "binary_single": {"color": VERMILION, "linestyle": "-.", "label": "binary-single"},
    "capture": {"color": GREEN, "linestyle": ":", "label": "capture"},
}

RATE_LABEL = r"Merger rate [Gpc$^{-3}$ yr$^{-1}$]"
REDSHIFT_LABEL = "Redshift $z$"
MASS_LABEL = r"PBH mass [$M_\odot$]"

FIGURE_SIZE = (5.6, 4.0)
DOTS_PER_INCH = 200
Colour = str | tuple[float, float, float] | tuple[float, float, float, float]


def line_style(index: int) -> dict:
    """A colour and a dash for the n-th curve, so that curves differ in grey print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def dress(axes: Axes) -> Axes:
    """Give new axes the shared ticks and colours."""
    axes.set_prop_cycle(color=COLOURS)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def axes_or_new(axes: Axes | None = None) -> Axes:
    """The caller's axes as they are, or those of a new figure in the shared style."""
    if axes is not None:
        return axes
    # Through pyplot, so that `plt.show()` and notebooks display the figure.
    from matplotlib import pyplot

    return dress(pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1])


def legend(axes: Axes, **options: object) -> None:
    axes.legend(**({"frameon": False, "fontsize": "small"} | options))  # type: ignore[call-overload]


def save(figure: Figure | Axes, folder: str | Path, name: str) -> list[Path]:
    """Write NAME.png and NAME.pdf into the folder, close the figure, and return both paths."""
    from matplotlib import pyplot, rc_context

    whole = figure.figure.figure if isinstance(figure, Axes) else figure
    png, pdf = (user_path(folder, "folder") / f"{name}.{suffix}" for suffix in ("png", "pdf"))
    layout = whole.get_layout_engine()
    try:
        with together():
            with from_memory(png, overwrite=True) as draft:
                whole.savefig(draft, format="png", dpi=DOTS_PER_INCH)
            whole.set_layout_engine(None)  # Laying it out again would cost as much as drawing it.
            # Journals refuse Type 3 fonts, and a date would make equal figures differ.
            with rc_context({"pdf.fonttype": 42}), from_memory(pdf, overwrite=True) as draft:
                undated = {"CreationDate": None}
                whole.savefig(draft, format="pdf", dpi=DOTS_PER_INCH, metadata=undated)
    finally:
        whole.set_layout_engine(layout)
        pyplot.close(whole)
    return [png, pdf]
