"""The expected underwriting accounts of each line and year, gross and net of reinsurance.

Amounts are at time-0 prices and are not discounted. They leave out interest and payments, and take no notice of ruin.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from ruinlab.model import Refusal, RiskModel, calendar
from ruinlab.model.risk_model import gross_timeline
from ruinlab.model.timeline import Line, Period, YearlyCover
from ruinlab.studies.stacked_covers import with_handed_back
from ruinlab.studies.yearly_recoveries import (
    LineYear,
    Mean,
    layer_recoveries,
    mean_outside_layers,
    mean_to_layer,
    stop_loss_recoveries,
)

ALL_LINES = "stop loss on all lines"
AMOUNTS = (
    "gross_premium",
    "expenses",
    "gross_claims",
    "reinsurance_price",
    "reinstatement_premiums",
    "recoveries",
    "net_claims",
)
_MOST_YEARS = 10_000
_UNKNOWN = Mean(math.nan, math.nan)


@dataclass(frozen=True)
class Account:
    """The expected amounts of one `line` from `start` to `end`. `error` is that of each amount after reinsurance.

    What yearly terms pay is NaN under `waits`, and if aggregate terms change within a year. Under `waits`, claims come
    at their long-run rate.
    """

    line: str
    start: float
    end: float
    gross_premium: float = 0.0
    expenses: float = 0.0
    gross_claims: float = 0.0
    reinsurance_price: float = 0.0
    reinstatement_premiums: float = 0.0
    recoveries: float = 0.0
    net_claims: float = 0.0
    error: float = 0.0

    @property
    def year(self) -> int:
        """From 1."""
        return round(self.start) + 1

    @property
    def gross_profit(self) -> float:
        return self.gross_premium - self.expenses - self.gross_claims

    @property
    def net_premium(self) -> float:
        return self.gross_premium - self.reinsurance_price - self.reinstatement_premiums

    @property
    def net_profit(self) -> float:
        return self.net_premium - self.expenses - self.net_claims


def total(accounts: Sequence[Account], line: str = "total") -> Account:
    sums = {name: sum(getattr(account, name) for account in accounts) for name in (*AMOUNTS, "error")}
    return Account(line, min(each.start for each in accounts), max(each.end for each in accounts), **sums)


def expected_profit(model: RiskModel, t: float) -> Mean:
    """The underwriting profit by a finite time `t`, net of reinsurance, and its numerical error."""
    whole = total(expected_accounts(model, t))
    return Mean(whole.net_profit, whole.error)


def expected_accounts(model: RiskModel, t: float) -> list[Account]:
    """For each year up to a finite time `t`, each line's account, and then that of any stop loss on all the lines."""
    if not 0 < t <= _MOST_YEARS:
        raise Refusal(f"expected accounts need a horizon above 0 and up to {_MOST_YEARS:,} years, not {t:g}")
    accounts: list[Account] = []
    known: dict[tuple[tuple[float, int], ...], list[Account]] = {}
    for periods in _years(model, t):
        # Periods with the same terms share their lines.
        terms = tuple((round(period.length, 12), id(period.lines)) for period in periods)
        if terms not in known:
            known[terms] = list(_year(periods))
        accounts += [replace(account, start=periods[0].start, end=periods[-1].end) for account in known[terms]]
    return accounts


def _years(model: RiskModel, t: float) -> Iterator[list[Period]]:
    """The periods of each year, cut at its ends."""
    year: list[Period] = []
    for period in gross_timeline(model, t).through(t):
        start = period.start
        while True:
            year_end = float(calendar.dates_by(start, 1.0)) + 1
            end = period.end if calendar.reached(period.end, year_end) else year_end
            if year and year[-1].lines is period.lines:
                start = year.pop().start
            year.append(replace(period, start=start, end=end))
            if calendar.same_time(end, year_end):
                yield year
                year = []
            if end == period.end:
                break
            start = end
    if year:
        yield year


def _year(periods: list[Period]) -> Iterator[Account]:
    years = [[(period.length, period.lines[k]) for period in periods] for k in range(len(periods[0].lines))]
    plain = []
    for year in years:
        account, kept_if_plain, handed_back = _line(year)
        plain.append((kept_if_plain, handed_back))
        yield account
    if cover := periods[0].stop_loss:
        price = sum(
            period.length * (period.reinsurance_price - sum(line.accounts.reinsurance_price for line in period.lines))
            for period in periods
        )
        kept, handed_back = (_sum(column) for column in zip(*plain, strict=True))
        paid = _UNKNOWN
        if _steady([period.stop_loss for period in periods]) and not math.isnan(kept.error):
            paid = stop_loss_recoveries(cover, years, kept, after_own=True)
            paid = with_handed_back(paid, handed_back, cover, years, after_own=True)
        yield Account(
            ALL_LINES, 0, 0, reinsurance_price=price, recoveries=paid.value, net_claims=-paid.value, error=paid.error
        )


def _line(year: LineYear) -> tuple[Account, Mean, Mean]:
    """Its account; what it would keep if its yearly layers paid in full; and by how much they fall short of that."""
    first = year[0][1]
    gross = {
        name: sum(length * getattr(line.accounts, name) for length, line in year) for name in first.accounts._fields
    }
    covers = zip(*((*line.yearly_layers, line.stop_loss) for _, line in year), strict=True)
    if (first.yearly_layers or first.stop_loss) and (first.waits or not all(map(_steady, covers))):
        unknown = dict.fromkeys(("recoveries", "net_claims", "reinstatement_premiums", "error"), math.nan)
        return Account(first.name, 0, 0, **gross, **unknown), _UNKNOWN, _UNKNOWN

    layers = range(len(first.yearly_layers))
    from_layers = _sum([layer_recoveries(year, number) for number in layers])
    to_layers = sum(mean_to_layer(year, number) for number in layers)
    handed_back = Mean(max(to_layers - from_layers.value, 0.0), from_layers.error)
    reinstatements = _sum([_reinstatements(year, number) for number in layers])
    outside, paid, paid_if_plain = mean_outside_layers(year), Mean(0.0), Mean(0.0)
    if first.stop_loss:
        paid_if_plain = stop_loss_recoveries(first.stop_loss, [year], Mean(outside), after_own=False)
        paid = with_handed_back(paid_if_plain, handed_back, first.stop_loss, [year], after_own=False)
    account = Account(
        line=first.name,
        start=0,
        end=0,
        **gross,
        reinstatement_premiums=reinstatements.value,
        recoveries=sum(length * _ceded_of_each_claim(line) for length, line in year) + from_layers.value + paid.value,
        net_claims=outside + handed_back.value - paid.value,
        error=handed_back.error + reinstatements.error + paid.error,
    )
    return account, Mean(outside - paid_if_plain.value, paid_if_plain.error), handed_back


def _ceded_of_each_claim(line: Line) -> float:
    """What the quota share and the plain layers pay in a unit of time. NaN if they leave an infinite mean."""
    if not line.claim_rate:
        return 0.0
    ceded = line.accounts.gross_claims - line.claim_rate * line.claims.mean
    return ceded if line.accounts.reinsurance_price or math.isfinite(ceded) else 0.0


def _reinstatements(year: LineYear, number: int) -> Mean:
    """Each recovery costs at the rate of its own period."""
    reinstated = year[0][1].yearly_layers[number].reinstated
    rates = [line.yearly_layers[number].reinstatement_rate for _, line in year]
    costs, periods, before = [], 0, Mean(0.0)
    for rate, run in groupby(rates) if reinstated and any(rates) else ():
        periods += len(list(run))
        so_far = layer_recoveries(year[:periods], number, reinstated)
        costs.append(Mean(rate * (so_far.value - before.value), rate * (so_far.error + before.error)))
        before = so_far
    return _sum(costs)


def _steady(covers: Sequence[YearlyCover | None]) -> bool:
    return len({cover and (cover.aggregate_deductible, cover.aggregate_limit) for cover in covers}) == 1


def _sum(means: Sequence[Mean]) -> Mean:
    return Mean(sum(mean.value for mean in means), sum(mean.error for mean in means))
