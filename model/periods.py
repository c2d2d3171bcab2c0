"""Working a model out as a timeline: the dates at which its terms change, and the terms between them."""

import math
from dataclasses import replace

import numpy as np

from ruinlab.model import calendar, checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.laws.base import exp_or_inf
from ruinlab.model.model_checks import in_range, sized
from ruinlab.model.model_terms import ModelTerms, real_force, term
from ruinlab.model.plan import MOST_ROWS, UNCHANGING
from ruinlab.model.printing import amount
from ruinlab.model.timeline import Line, Origin, Period, Timeline

_LONGEST_CYCLE = 20_000
"""The most periods that are listed to find the dates repeating, where the horizon does not ask for them."""


class Periods:
    """Makes the timelines of one model, which share their laws of claims. A constant model comes as its `net`."""

    def __init__(self, model: ModelTerms) -> None:
        self._model, self._plan = model, model.plan or UNCHANGING
        self._kept: dict[tuple[float, float], tuple[Line, float]] = {}
        self._terms: dict[tuple[int, float], Period] = {}
        self._latest: tuple[float, Timeline] | None = None

        plan, first = self._plan, self._plan.first_lasting
        growth = np.array(plan.get("claims_inflation", [0.0] * plan.rows))
        self._redraws = bool(model.claim_rate_cv or model.interest_sd)
        self._inflates = bool(growth.any())
        # Claims change in size at year-ends, so under claims inflation the terms settle at one.
        self._settled = float(math.ceil(plan.start[first])) if self._inflates else plan.start[first]
        lengths = np.diff(plan.start[first:], append=plan.get("repeat", plan.start[-1] + 1))
        self._grows = abs(growth[first:] @ lengths) > calendar.ROUNDING * (abs(growth[first:]) @ lengths)
        year = 1.0 if self._redraws or growth[first:].any() else None
        self._from_zero = [interval for interval in (year, model.check_every) if interval]

    def timeline(self, until: float) -> Timeline:
        latest = self._latest
        if latest is None or latest[0] != until:
            latest = self._latest = until, self._timeline(*self._calendar(until))
        return latest[1]

    def check_cover(self) -> None:
        """A row may pay more for its reinsurance than it earns, as a stormy season does, but not every row."""
        rows = [self._period(row, 0.0) for row in range(self._plan.rows)]
        if any(row.reinsurance_price for row in rows) and all(row.premium <= 0 for row in rows):
            dearest = min(rows, key=lambda row: row.premium)
            raise unaffordable(dearest.reinsurance_price, dearest.premium + dearest.reinsurance_price, self._model)

    def _calendar(self, until: float) -> tuple[Array, int | None]:
        """The dates that bound the periods, and the number of the first period that recurs."""
        plan, settled = self._plan, self._settled
        if self._inflates and (years := until if self._grows and math.isfinite(until) else settled) > MOST_ROWS:
            raise Refusal(
                f"claims_inflation changes the claims in each of {years:,.0f} years, and the limit is {MOST_ROWS:,}; "
                "end it with a row of 0, or use a shorter horizon"
            )
        once = np.append(self._changes(), np.arange(settled + 1) if self._inflates else [])
        intervals = [*self._from_zero, *([plan.cycle_length] if plan.cycle_length else [])]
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

    def _changes(self) -> Array:
        """The starts of the rows that pay something, or differ from the row before."""
        columns = self._plan.columns
        changed = np.array(columns.pop("payment", [0.0] * self._plan.rows)) != 0
        changed[0] = True
        for values in columns.values():
            changed[1:] |= np.diff(values) != 0
        return np.array(self._plan.start)[changed]

    def _recurring(self, time: float) -> Array:
        """Year-ends, checks and the starts of rows that repeat. One more of each than has come, to end the period."""
        dates = [np.arange(calendar.dates_by(time, interval) + 2) * interval for interval in self._from_zero]
        if self._plan.cycle_length:
            dates.append(self._plan.dated_rows(time)[0][self._plan.first_lasting :])
        return calendar.merged(np.concatenate(dates))

    def _timeline(self, dates: Array, repeats_from: int | None) -> Timeline:
        model, plan = self._model, self._plan
        finite = np.where(np.isfinite(dates), dates, dates[-2])
        row_dates, row_numbers = plan.dated_rows(finite[-1])
        turns = calendar.latest(row_dates, finite)
        rows = row_numbers[turns].tolist()
        floors, payments = (np.array([term(model, name, row) for row in rows]) for name in ("floor", "payment"))
        drops = np.diff(floors, prepend=0.0) + payments * (np.diff(turns, prepend=-1) > 0)

        never = np.full(dates.size, False)
        redraws = calendar.is_multiple(finite, 1.0) if self._redraws else never
        checked = calendar.is_multiple(finite, model.check_every) if model.check_every else never
        middles = calendar.dates_by(finite, 1.0) + 0.5
        growth = plan.integral("claims_inflation", middles).round(15) if self._inflates else np.zeros(dates.size)
        periods = tuple(
            replace(
                self._period(rows[k], float(growth[k])),
                start=start,
                end=end,
                redraws=bool(redraws[k]),
                drop=float(drops[k + 1]),
                checked=bool(checked[k + 1]),
            )
            for k, (start, end) in enumerate(zip(dates[:-1].tolist(), dates[1:].tolist(), strict=True))
        )
        return Timeline(periods, repeats_from, model.check_every is not None, float(drops[0]))

    def _period(self, row: int, growth: float) -> Period:
        """The terms of a row, for claims that have grown by the factor exp(growth). Its dates are not set."""
        if (row, growth) not in self._terms:
            model = self._model
            volume, inflation = term(model, "volume", row), term(model, "inflation", row)
            rate = volume * term(model, "claim_rate", row)
            line, price = self._claims(row, term(model, "claim_size", row) * exp_or_inf(growth))
            earned = volume * term(model, "premium", row) * (1 - term(model, "expense_ratio", row))
            self._terms[row, growth] = Period(
                start=0.0,
                end=math.inf,
                premium=earned - rate * price,
                force=real_force(term(model, "interest", row), inflation, rate or 1.0),
                inflation=inflation,
                volatility=math.sqrt(volume) * term(model, "volatility", row),
                lines=(replace(line, claim_rate=rate),),
                floor=term(model, "floor", row),
                force_sd=model.interest_sd,
                reinsurance_price=rate * price,
            )
        return self._terms[row, growth]

    def _claims(self, row: int, factor: float) -> tuple[Line, float]:
        """The line of claims that are `factor` times as large, and the price of their cover for each one expected."""
        model, treaty = self._model, self._model.reinsurance
        key = factor, term(model, "retention", row) if treaty else 0.0
        if key not in self._kept:
            with checks.within(f"plan: row {row + 1}"):
                claims = model.claims
                if factor != 1:
                    claims = sized(claims.scaled(in_range("the factor on claims", factor)))
                treaty = treaty and replace(treaty, retention=key[1])
                kept, price = (treaty.retained(claims), treaty.price(claims)) if treaty else (claims, 0.0)
            origin = Origin(model.claims, factor, treaty)
            self._kept[key] = (
                Line("all claims", kept, model.claim_rate, model.claim_rate_cv, model.waits, origin),
                price,
            )
        return self._kept[key]


def unaffordable(price: float, premium: float, model: ModelTerms) -> InputError:
    after = " after expenses" * ("expense_ratio" in model.features) + " in any row of the plan" * bool(model.plan)
    return InputError(
        f"reinsurance costs {amount(price)}, which leaves nothing of the premium of {amount(premium)}{after}; "
        "raise the retention or the premium"
    )
