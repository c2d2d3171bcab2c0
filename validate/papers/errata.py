"""Finds the papers' errors, by setting what they print against the formulas and the simulation."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ruinlab import analytic
from ruinlab.model import Grid
from ruinlab.model.printing import amount
from ruinlab.validate.papers import as_printed
from ruinlab.validate.papers.cases import BY_SHAPE, THORIN
from ruinlab.validate.papers.points import Points, outside_band, ruin, survival_band
from ruinlab.validate.papers.tables import Entry

# The search does not read this list. It only decides whether what was found is news.
EXPECTED = (
    "Garcia, table 1, series column, u = 10, t = 3",
    "Garcia, table 2, series column, 17 of 40 entries",
    "Garcia, table 3, Seal column, u = 10, t = 5",
    "Constantinescu, theorem 4.1, formula (24)",
    "Constantinescu, introduction, Thorin's formula",
)

# Far above the error of the quadratures here.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Finding:
    where: str
    printed: str
    right: str
    evidence: str
    simulation_rejects: bool
    may_be_copying_error: bool

    @property
    def remarks(self) -> list[str]:
        copying = ["One digit or sign accounts for it, so it may be a copying error."] * self.may_be_copying_error
        return copying + ["Simulation cannot resolve it: only the formulas show it."] * (not self.simulation_rejects)


def find_errata(entries: Iterable[Entry], simulated: Mapping[str, Points]) -> list[Finding]:
    columns: dict[str, list[Entry]] = {}
    for entry in entries:
        columns.setdefault(f"{entry.paper}, table {entry.table}, {entry.column} column", []).append(entry)
    found = [finding for name, column in columns.items() for finding in _in_column(name, column)]
    return [*found, *_theorem(simulated), *_thorin(simulated)]


def _in_column(name: str, column: list[Entry]) -> Iterator[Finding]:
    if not (wrong := [entry for entry in column if entry.wrong]):
        return
    worst = max(wrong, key=lambda entry: entry.gap)
    row, alone = worst.row, len(wrong) == 1
    place = f"u = {row['u']:g}" + ("" if row["t"] == "inf" else f", t = {row['t']:g}")
    lead = "" if alone else f"Each is off by more than {worst.allowance:.0e}; the worst is at {place}. "
    rejects = any(outside_band(entry.row, 1 - float(entry.printed), 10.0**-entry.digits) for entry in wrong)
    yield Finding(
        where=f"{name}, {place if alone else f'{len(wrong)} of {len(column)} entries'}",
        printed=worst.printed,
        right=f"{worst.right:.{worst.digits}f}",
        evidence=(
            f"{lead}The printed value is {worst.gap:.1e} from that of {row['reference_method']}, whose error is "
            f"{row['reference_error']:.0e}. The band from simulation is {survival_band(row)}."
        ),
        simulation_rejects=rejects,
        may_be_copying_error=alone and _one_digit_mends(worst),
    )


def _one_digit_mends(entry: Entry) -> bool:
    text = entry.printed
    changed = (f"{text[:k]}{digit}{text[k + 1 :]}" for k in range(len(text)) if text[k] != "." for digit in range(10))
    return any(abs(float(number) - entry.right) <= entry.allowance for number in changed)


def _theorem(simulated: Mapping[str, Points]) -> Iterator[Finding]:
    from scipy import integrate

    case, x = BY_SHAPE["r = 1"], 1.0
    model, row = case.model, ruin(simulated[case.title], x, math.inf)
    theorem = as_printed.TheoremFourOne(1 / model.claims.mean)
    printed = theorem.convolution(2, x)
    right = integrate.quad(lambda y: float(model.claims.tail(y) * model.claims.tail(x - y)), 0, x)[0]
    if abs(printed - right) <= _TOLERANCE:
        return
    survival = theorem.survival(x, model.claim_rate / model.premium)
    yield Finding(
        where="Constantinescu, theorem 4.1, formula (24)",
        printed=f"{printed:.9f}",
        right=f"{right:.9f}",
        evidence=(
            f"The values are g*²({x:g}) for exponential claims of rate α = {1 / model.claims.mean:g}, by (24) and by "
            "quadrature of the convolution: (24) gives (x + 1/α) exp(−αx), and the truth is x exp(−αx). With "
            f"{as_printed.CONVOLUTIONS} terms of (23), it puts survival from u = {x:g} at {amount(survival, 6)}; the "
            f"band from simulation is {survival_band(row)}. gamma_method_three uses a corrected form."
        ),
        simulation_rejects=outside_band(row, 1 - survival, _TOLERANCE),
        may_be_copying_error=False,
    )


def _thorin(simulated: Mapping[str, Points]) -> Iterator[Finding]:
    u, b, c = 3.0, 2.0, THORIN.model.premium
    row = ruin(simulated[THORIN.title], u, math.inf)
    # Not the method that rests on the mended formula.
    right = analytic.evaluate(THORIN.model, Grid(u=u, t=math.inf), "gamma_method_two").rows[0]
    printed, mended = as_printed.thorin(u, b, c), as_printed.thorin(u, b, c, sign=1)
    if abs(printed - right["value"]) <= _TOLERANCE + right["error"]:
        return
    yield Finding(
        where="Constantinescu, introduction, Thorin's formula",
        printed=f"{printed:.9f}",
        right=f"{right['value']:.9f}",
        evidence=(
            f"The values are ψ({u:g}) for b = {b:g} and c = {c:g}, by the formula as printed and by "
            f"{right['method']}. With 1 + cR for 1 − cR in the first denominator, the formula gives "
            f"{mended:.9f}. The band from simulation is {row['band_lower']:.6f} to {row['band_upper']:.6f}."
        ),
        simulation_rejects=outside_band(row, printed, _TOLERANCE),
        may_be_copying_error=abs(mended - right["value"]) <= _TOLERANCE + right["error"],
    )
