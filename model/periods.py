"""Working a model out as a timeline: the dates at which its terms change, and the terms between them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import calendar
from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.features import OWN_RATES, YEARLY_TERMS
from ruinlab.model.laws.base import Law
from ruinlab.model.line_terms import LineTerms, treaties_in_row, unaffordable
from ruinlab.model.lines import pooled_law, shares_of
from ruinlab.model.model_terms import ModelTerms, real_force, term
from ruinlab.model.plan import MOST_ROWS, UNCHANGING, Plan
from ruinlab.model.programme import stop_loss_of
from ruinlab.model.timeline import Line, Period, Timeline

_LONGEST_CYCLE = 20_000
"""The most periods that are listed to find the dates repeating, where the horizon does not ask for them."""


class Periods:
    """Makes the timelines of one model, which share their laws of claims. A constant model comes as its `net`."""

    def __init__(self, model: ModelTerms) -> None:
        self._model = model
        self._lines = [LineTerms(model, line.model, line.name) for line in model.line] or [LineTerms(model, model)]
        # The model's own plan, and then each line's. Rows and growths come in this order too.
        self._plans = [model.plan or UNCHANGING, *(line.model.plan or UNCHANGING for line in model.line)]
        self._terms: dict[tuple[Any, ...], Period] = {}
        self._mixtures: dict[tuple[Any, ...], Law] = {}
        self._latest: tuple[float, Timeline] | None = None

        self._redraws = bool(model.features & {"claim_rate_cv", "interest_sd", *OWN_RATES, *YEARLY_TERMS})
        self._inflates = any(_growth(plan).any() for plan in self._plans)
        settled = max(plan.start[plan.first_lasting] for plan in self._plans)
        # Claims change in size at year-ends, so under claims inflation the terms settle at one.
        self._settled = float(math.ceil(settled)) if self._inflates else settled
        self._grows = any(map(_grows_for_ever, self._plans))
        yearly = self._redraws or any(_growth(plan)[plan.first_lasting :].any() for plan in self._plans)
        self._from_zero = [interval for interval in (float(yearly), model.check_every) if interval]

    def timeline(self, until: float) -> Timeline:
        latest = self._latest
        # A last period with no end serves every time.
        if latest is None or (latest[0] != until and latest[1].periods[-1].end < math.inf):
            latest = self._latest = until, self._timeline(*self._calendar(until))
        return latest[1]

    @property
    def first_terms(self) -> Period:
        """Those of the plans' first rows, with no dates. They are all that a constant model has."""
        return self._period((0,) * len(self._plans), (0.0,) * len(self._plans))

    def check_cover(self) -> None:
        """Raise InputError where reinsurance would take the whole premium, of a line or of them all."""
        premium = sum(line.best_premium() for line in self._lines)
        for treaty in self._model.treaties if self._model.line else ():
            if treaty.premium and treaty.premium >= premium:
                raise unaffordable(self._model, [treaty.premium], premium)

    def _calendar(self, until: float) -> tuple[Array, int | None]:
        """The dates that bound the periods, and the number of the first period that recurs."""
        settled = self._settled
        if self._inflates and (years := until if self._grows and math.isfinite(until) else settled) > MOST_ROWS:
            raise Refusal(
                f"claims_inflation changes the claims in each of {years:,.0f} years, and the limit is {MOST_ROWS:,}; "
                "end it with a row of 0, or use a shorter horizon"
            )
        once = np.concatenate([*map(_changes, self._plans), np.arange(settled + 1) if self._inflates else []])
        intervals = [*self._from_zero, *(plan.cycle_length for plan in self._plans if plan.cycle_length)]
        if not intervals:
            dates = np.append(calendar.merged(once), math.inf)
            return dates, dates.size - 2

        longest = max(_LONGEST_CYCLE * min(intervals), until if math.isfinite(until) else 0)
        cycle = math.inf if self._grows else calendar.common_multiple(intervals, longest)
        last = max(until, min(intervals)) if math.isfinite(until) else settled + 1 if self._grows else longest
        if calendar.reached(settled, last):
            recurring = self._recurring(settled)
            again = float(recurring[np.argmax(calendar.reached(settled, recurring))])
            last = min(last, again + cycle) if math.isfinite(until) or math.isinf(cycle) else again + cycle
        else:
            again = math.inf
        dates = calendar.merged(np.append(once, self._recurring(last)))
        dates = dates[: np.argmax(calendar.reached(last, dates)) + 1]
        return dates, int(calendar.latest(dates, again)) if calendar.reached(again + cycle, dates[-1]) else None

    def _recurring(self, time: float) -> Array:
        """Year-ends, checks and the starts of rows that repeat. One more of each than has come, to end the period."""
        dates = [np.arange(calendar.dates_by(time, interval) + 2) * interval for interval in self._from_zero]
        dates += [plan.dated_rows(time)[0][plan.first_lasting :] for plan in self._plans if plan.cycle_length]
        return calendar.merged(np.concatenate(dates))

    def _timeline(self, dates: Array, repeats_from: int | None) -> Timeline:
        model = self._model
        finite = np.where(np.isfinite(dates), dates, dates[-2])
        turns, rows = zip(*(_rows_at(plan, finite) for plan in self._plans), strict=True)
        floors, payments = (np.array([term(model, name, row) for row in rows[0]]) for name in ("floor", "payment"))
        drops = np.diff(floors, prepend=0.0) + payments * (np.diff(turns[0], prepend=-1) > 0)

        never = np.full(dates.size, False)
        redraws = calendar.is_multiple(finite, 1.0) if self._redraws else never
        checked = calendar.is_multiple(finite, model.check_every) if model.check_every else never
        middles = calendar.dates_by(finite, 1.0) + 0.5
        growths = [_grown_by(plan, middles) for plan in self._plans]
        periods = tuple(
            replace(
                self._period(tuple(each[k] for each in rows), tuple(each[k] for each in growths)),
                start=start,
                end=end,
                redraws=bool(redraws[k]),
                drop=float(drops[k + 1]),
                checked=bool(checked[k + 1]),
            )
            for k, (start, end) in enumerate(zip(dates[:-1].tolist(), dates[1:].tolist(), strict=True))
        )
        return Timeline(periods, repeats_from, model.check_every is not None, float(drops[0]))

    def _period(self, rows: tuple[int, ...], growths: tuple[float, ...]) -> Period:
        """The terms in one row of each plan, for claims that have grown by exp(growth) under each. It has no dates."""
        if (rows, growths) in self._terms:
            return self._terms[rows, growths]
        model, row, lines = self._model, rows[0], self._lines_in(rows, growths)
        volume, inflation = term(model, "volume", row), term(model, "inflation", row)
        on_all_lines = treaties_in_row(model, row) if model.line else ()
        price = volume * sum(treaty.premium or 0.0 for treaty in on_all_lines)
        period = self._terms[rows, growths] = Period(
            start=0.0,
            end=math.inf,
            premium=sum(line.premium for line in lines) - price,
            force=real_force(term(model, "interest", row), inflation, sum(line.claim_rate for line in lines) or 1.0),
            inflation=inflation,
            volatility=math.sqrt(volume) * term(model, "volatility", row),
            lines=lines,
            floor=term(model, "floor", row),
            force_sd=model.interest_sd,
            reinsurance_price=sum(line.accounts.reinsurance_price for line in lines) + price,
            stop_loss=next(map(stop_loss_of, on_all_lines), None),
            mixture=self._mixture(lines) if len(lines) > 1 else None,
        )
        return period

    def _lines_in(self, rows: tuple[int, ...], growths: tuple[float, ...]) -> tuple[Line, ...]:
        if not self._model.line:
            return (self._lines[0].line(rows[0], growths[0]),)
        volume, claim_size = (term(self._model, name, rows[0]) for name in ("volume", "claim_size"))
        return tuple(
            terms.line(row, growths[0] + growth, volume, claim_size)
            for terms, row, growth in zip(self._lines, rows[1:], growths[1:], strict=True)
        )

    def _mixture(self, lines: tuple[Line, ...]) -> Law:
        """One law serves all periods with the same claims in the same shares, so that its tables are made once."""
        rates = [line.claim_rate for line in lines]
        key = *(f"{share:.14g}" for share in shares_of(rates)), *(line.origin and line.origin[1:] for line in lines)
        if key not in self._mixtures:
            self._mixtures[key] = pooled_law(rates, [line.claims for line in lines])
        return self._mixtures[key]


def _growth(plan: Plan) -> Array:
    return np.array(plan.get("claims_inflation", [0.0] * plan.rows))


def _grows_for_ever(plan: Plan) -> bool:
    growth = _growth(plan)[plan.first_lasting :]
    lengths = np.diff(plan.start[plan.first_lasting :], append=plan.get("repeat", plan.start[-1] + 1))
    return bool(abs(growth @ lengths) > calendar.ROUNDING * (abs(growth) @ lengths))


def _grown_by(plan: Plan, times: Array) -> list[float]:
    """The logarithm of the factor that claims inflation has brought."""
    return plan.integral("claims_inflation", times).round(15).tolist() if _growth(plan).any() else [0.0] * times.size


def _changes(plan: Plan) -> Array:
    """The starts of the rows that pay something, or differ from the row before."""
    columns = plan.columns
    changed = np.array(columns.pop("payment", [0.0] * plan.rows)) != 0
    changed[0] = True
    for values in columns.values():
        changed[1:] |= np.diff(values) != 0
    return np.array(plan.start)[changed]


def _rows_at(plan: Plan, times: Array) -> tuple[Array, list[int]]:
    """At each of the ascending times, how often a new row has taken over, and which one holds."""
    dates, numbers = plan.dated_rows(times[-1])
    turns = calendar.latest(dates, times)
    return turns, numbers[turns].tolist()
