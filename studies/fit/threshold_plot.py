"""How a splice's shape and capital move with its threshold."""

import numpy as np
from matplotlib.figure import Figure

from ruinlab.render import Block, Heading, Paragraph, Picture
from ruinlab.render.figures import STYLES, draw_estimates, new_figure, open_axes
from ruinlab.studies.fit.outcome import FitOutcome

_OFF_SCALE = 8


def threshold_section(fit: FitOutcome) -> list[Block]:
    if fit.splice is None:
        return []
    faults = f" This tail fits badly: {'; '.join(fit.splice.faults)}." if fit.splice.faults else ""
    return [
        Heading("Where the spliced tail starts"),
        Paragraph(f"The spliced law is {fit.splice.describe()}.{faults} Set another with --tail-from."),
        Picture.of(
            _figure(fit),
            "The tail's shape with its 95% interval, and the one-year capital at the scenario's premium, for each "
            "threshold tried. The dashed line is the one in use, and a triangle is a capital off the scale. Trust a "
            "threshold above which the shape stays level.",
        ),
    ]


def _figure(fit: FitOutcome) -> Figure:
    rows, style = fit.info["splice"]["by_threshold"], STYLES[0]
    x, shape, capital = (np.array([row[key] for row in rows]) for key in ("threshold", "shape", "capital"))
    margin = 1.96 * np.array([row["shape_se"] for row in rows])
    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2, sharex=True)
    draw_estimates(left, x, shape, (shape - margin, shape + margin), style, "", 5)
    # A threshold among piled-up claims can give a capital that would flatten all the others.
    finite = capital[np.isfinite(capital)]
    top = 1.1 * min(finite.max(), _OFF_SCALE * np.median(finite)) if finite.any() else 0.0
    top = max(top, 1.1 * capital[(x == fit.info["splice"]["threshold"]) & np.isfinite(capital)].max(initial=0)) or 1.0
    beyond = capital > top
    right.plot(x, np.where(beyond, np.nan, capital), "o-", color=style[0], mfc="white", ms=5)
    right.plot(x[beyond], np.full(beyond.sum(), 0.98 * top), "^", color=style[0])
    right.set_ylim(0, top)
    for ax, name in ((left, "shape ξ"), (right, "one-year capital")):
        open_axes(ax).set(xscale="log", xlabel="threshold", ylabel=name)
        ax.axvline(fit.info["splice"]["threshold"], color="grey", ls="--", lw=1)
    return figure
