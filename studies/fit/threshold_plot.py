"""How a splice's shape and capital move with its threshold."""

import numpy as np
from matplotlib.figure import Figure

from ruinlab.render import Block, Heading, Paragraph, Picture
from ruinlab.render.figures import STYLES, draw_estimates, new_figure, open_axes
from ruinlab.studies.fit.outcome import FitOutcome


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
            "threshold tried. The dashed line is the one in use. Trust a threshold above which the shape stays level.",
        ),
    ]


def _figure(fit: FitOutcome) -> Figure:
    rows, style = fit.info["splice"]["by_threshold"], STYLES[0]
    x, shape, capital = (np.array([row[key] for row in rows]) for key in ("threshold", "shape", "capital"))
    margin = 1.96 * np.array([row["shape_se"] for row in rows])
    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2, sharex=True)
    draw_estimates(left, x, shape, (shape - margin, shape + margin), style, "", 5)
    right.plot(x, capital, "o-", color=style[0], mfc="white", ms=5)
    right.set_ylim(0, 1.1 * capital[np.isfinite(capital)].max(initial=0) or 1)
    for ax, name in ((left, "shape ξ"), (right, "one-year capital")):
        open_axes(ax).set(xscale="log", xlabel="threshold", ylabel=name)
        ax.axvline(fit.info["splice"]["threshold"], color="grey", ls="--", lw=1)
    return figure
