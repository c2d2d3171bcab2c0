"""Redraws the papers' figures from their parameters. The captions give no ranges for the axes, so those are ours."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes

from ruinlab import analytic
from ruinlab.model import Array, Grid
from ruinlab.render import Picture
from ruinlab.render.figures import STYLES, Style, draw_estimates, legend_above, panel
from ruinlab.validate.papers.as_printed import method_one
from ruinlab.validate.papers.cases import ALBRECHER, BY_PREMIUM, BY_SHAPE, Case
from ruinlab.validate.papers.points import Points, Row

_KEY = "Lines are formulas; markers are simulation, with bars for their bands, which may be too short to see."


def albrecher(simulated: Mapping[str, Points]) -> Iterator[Picture]:
    for number, case in ALBRECHER.items():
        model, survival = case.model, number == 1
        ax = _axes("horizon t", "survival probability U(x, t)" if survival else "ruin probability ψ(10, t)")
        t = np.linspace(0, case.grid.t.max(), 41)
        for u, style in zip(case.grid.u, STYLES, strict=False):
            psi = _values(case, u, t)
            ax.plot(t, 1 - psi if survival else psi, color=style[0], lw=1.3)
            rows = [row for row in simulated[case.title].values() if row["u"] == u]
            _estimates(ax, rows, "t", survival, style, f"x = {u:g}")
        remark = " Simulation stands in for the estimates of Knessl and Peters." if number in (2, 3) else ""
        if number in (4, 5):
            bound = _values(case, u, t[1:], "delbaen_haezendonck")
            ax.plot(t[1:], bound, "--", color=STYLES[1][0], lw=1.3, label="upper bound")
            ratio = _values(case, u, case.grid.t, "delbaen_haezendonck") / _values(case, u, case.grid.t)
            remark = (
                f" At the markers, the Delbaen-Haezendonck bound is {ratio.min():.1f} to {ratio.max():.1f} times ψ."
            )
        parameters = f"c = {model.premium:g}, λ = {model.claim_rate:g}, α = 1, i = {model.real_force:g}"
        yield _picture(ax, f"Their figure {number}: {parameters}. {_KEY}{remark}")


def garcia() -> Picture:
    delta, lam, alpha, beta, c, b = 0.5, 1.0, 0.5, 2.0, 1.1, 1 / 3
    ax = _axes("s", "each side of Lundberg's equation")
    # (38), whose roots are where the two sides meet.
    linear = alpha * (b * lam - delta - lam + c * beta) - b * beta * lam - beta * delta
    roots = np.sort(np.roots([c, c * (alpha + beta) - lam - delta, linear, -delta * beta * alpha]).real)
    for k, (low, high) in enumerate(((-3, -beta), (-beta, -alpha), (-alpha, 2))):
        s = np.linspace(low, high, 400)[1:-1]
        transform = b * alpha / (alpha + s) + (1 - b) * beta / (beta + s)
        ax.plot(s, lam * transform, color=STYLES[0][0], lw=1.3, label=None if k else "λ × transform")
    s = np.array([-3, 2])
    ax.plot(s, delta + lam - c * s, "--", color=STYLES[1][0], lw=1.3, label="δ + λ − cs")
    for name, root in zip("QRρ", roots, strict=True):
        ax.plot(root, delta + lam - c * root, "o", color="black", ms=4)
        ax.annotate(name, (root, delta + lam - c * root), xytext=(5, 5), textcoords="offset points")
    ax.set(xlim=(-3, 2), ylim=(-4, 7))
    found = ", ".join(f"{name} = {root:.6f}" for name, root in zip("QRρ", roots, strict=True))
    parameters = "δ = 0.5, λ = 1, α = 1/2, β = 2, c = 1.1, b = 1/3"
    return _picture(ax, f"His figure 1: {parameters}. The dots are the roots of his (38): {found}.")


def constantinescu(simulated: Mapping[str, Points]) -> Iterator[Picture]:
    case, u = BY_SHAPE["r = 2"], np.linspace(0, 10, 21)
    figures = ({"true value": case}, BY_SHAPE, BY_PREMIUM)
    texts = ("r = 2, α = 2.4, c = 1; method one in steps of h", "c = 1, by shape r", "r = 1.5, by premium rate c")
    for number, (cases, text) in enumerate(zip(figures, texts, strict=True), 1):
        ax = _axes("initial surplus u", "survival probability φ(u)")
        for (label, each), style in zip(cases.items(), STYLES, strict=False):
            ax.plot(u, 1 - _values(each, u, np.inf), color=style[0], lw=1.3)
            _estimates(ax, simulated[each.title].values(), "u", True, style, label)
        if number == 1:
            for h, (colour, _), line in zip((0.1, 0.01, 0.001), STYLES[1:], ("--", "-.", ":"), strict=False):
                ax.plot(u, method_one(case.model, u, h), line, color=colour, lw=1.2, label=f"h = {h:g}")
        yield _picture(ax, f"Their figure {number}: λ = 1, a loading of 20%, {text}. {_KEY}")


def _values(case: Case, u: Array | float, t: Array | float, method: str = "auto") -> Array:
    return analytic.evaluate(case.model, Grid(u=u, t=t), method)["value"]


def _axes(x: str, y: str) -> Axes:
    return panel(xlabel=x, ylabel=y)


def _estimates(ax: Axes, rows: Iterable[Row], axis: str, survival: bool, style: Style, label: str) -> None:
    x, *psi = np.array([[row[name] for name in (axis, "value", "band_lower", "band_upper")] for row in rows]).T
    value, one, other = (1 - column if survival else column for column in psi)
    draw_estimates(ax, x, value, (one, other), style, label, 4)


def _picture(ax: Axes, caption: str) -> Picture:
    legend_above(ax)
    return Picture.of(ax, caption)
