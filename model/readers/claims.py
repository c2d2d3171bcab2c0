"""Claims as they were read, and the steps from rows to claims: adding up, repeating, censoring and indexing."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError

MOST_CLAIMS = 20_000_000
_PER_CLAIM = ("amounts", "recorded", "lines", "dates", "limits", "rates", "groups")


@dataclass(frozen=True, eq=False, kw_only=True)
class Claims:
    """Positive `amounts`, with their `dates`, `limits` and `lines`, in the order of the file.

    `recorded` are the amounts before indexing. A date is the first day of its `date_unit`, or NaT, and a missing limit
    is infinite. `nil` claims of amount 0 are apart from the rest, and `nil_dates` are theirs. `why_no_dates` says how
    dates could have been read. `notes` say what was recognised, and `problems` what was left out or is in doubt.
    With `rates`, these are the events of an event loss table, and each happens so many times a year.
    `groups` name each claim's line of business, whereas `lines` are those of the file.
    """

    amounts: Array
    recorded: Array
    lines: Array
    column: str | None = None
    dates: Array | None = None
    date_column: str | None = None
    date_unit: str = "day"
    why_no_dates: str | None = None
    limits: Array | None = None
    rates: Array | None = None
    groups: Array | None = None
    nil: int = 0
    nil_dates: Array | None = None
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    @property
    def censored(self) -> Array:
        return np.zeros(self.amounts.size, bool) if self.limits is None else self.amounts >= self.limits

    def take(self, rows: Array) -> Self:
        columns: dict[str, Any] = {name: getattr(self, name) for name in _PER_CLAIM}
        return replace(self, **{name: each[rows] for name, each in columns.items() if each is not None})

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def doubting(self, problem: str) -> Self:
        return replace(self, problems=(*self.problems, problem))

    def indexed(self, rate: float) -> Self:
        """The amounts at the prices of the last date."""
        if self.dates is None or np.isnat(self.dates).all():
            raise InputError(f"index (--index) needs the claims' dates; {self.why_no_dates or 'there are none'}")
        code, a_year = {"day": ("D", 365.25), "month": ("M", 12), "year": ("Y", 1)}[self.date_unit]
        dates, dated = self.dates.astype(f"datetime64[{code}]"), ~np.isnat(self.dates)
        last = dates[dated].max()
        known = (1 + rate) ** ((last - dates[dated]).astype(int) / a_year)
        factors = np.full(dated.size, known.mean())
        factors[dated] = known
        claims = replace(self, amounts=self.amounts * factors).noting(
            f"Amounts were brought to the prices of {last} at {100 * rate:.4g}% a year. "
            f"As recorded, their sum is {self.recorded.sum():,.2f}."
        )
        mean = f"Amounts with no date were indexed by the mean factor of the others, {known.mean():.4g}."
        return claims if dated.all() else claims.doubting(mean)

    def added_up(self, ids: list[str]) -> Self:
        """One claim for each ID, with the earliest date and the highest limit of its rows."""
        numbers = {each: k for k, each in enumerate(dict.fromkeys(ids))}
        codes = np.array([numbers[each] for each in ids])
        order = np.argsort(codes, kind="stable")
        rows, starts = self.take(order), np.flatnonzero(np.diff(codes[order], prepend=-1))
        amounts, recorded = np.add.reduceat(rows.amounts, starts), np.add.reduceat(rows.recorded, starts)
        cancelled = np.abs(recorded) <= 1e-12 * np.add.reduceat(np.abs(rows.recorded), starts)
        amounts[cancelled] = recorded[cancelled] = 0
        limits = None if rows.limits is None else np.where(np.isinf(rows.limits), np.nan, rows.limits)
        claims = replace(
            rows.take(starts),
            amounts=amounts,
            recorded=recorded,
            dates=None if rows.dates is None else np.fmin.reduceat(rows.dates, starts),
            limits=None if limits is None else np.nan_to_num(np.fmax.reduceat(limits, starts), nan=np.inf),
        )
        note = (
            f"{len(ids):,} rows were added up to {starts.size:,} claims, by their IDs. That is right for payments; "
            "successive valuations need valued_at (--valued-at)."
        )
        return claims.noting(note) if starts.size < len(ids) else claims

    def repeated(self, counts: Array, totals: bool) -> Self:
        """`counts` claims for each row. With `totals` they share its amount equally."""
        if counts.sum() > MOST_CLAIMS:
            raise InputError(f"the counts add up to more claims than the limit of {MOST_CLAIMS:,}; check count_column")
        rows = np.repeat(np.arange(counts.size), counts.astype(int))
        claims, note = self.take(rows), f"{counts.size:,} rows stand for {rows.size:,} claims"
        if not totals:
            return claims.noting(f"{note}, each of its row's amount. If that is their sum, give totals (--totals).")
        claims = replace(claims, amounts=claims.amounts / counts[rows], recorded=claims.recorded / counts[rows])
        claims = claims.noting(f"{note}, whose sum is their row's amount.")
        if shared := np.count_nonzero(counts[rows] > 1):
            claims = claims.doubting(
                f"Claims that share a row were given equal parts of its total: {shared:,} of {rows.size:,}. That hides "
                "their spread, so the tail may be too light."
            )
        return claims

    def without_nil(self) -> Self:
        nil = self.recorded == 0
        if nil.all():
            raise InputError("the file holds no claims above 0; check that column (--column) names the amounts")
        if not nil.any():
            return self
        count, dates = int(nil.sum()), None if self.dates is None else self.dates[nil]
        return replace(self.take(~nil), nil=count, nil_dates=dates).noting(
            f"{count:,} nil {'claim was' if count == 1 else 'claims were'} left out, the first on line "
            f"{self.lines[nil][0]}: amounts of 0 count neither among the claims nor towards their rate."
        )

    def limited(self) -> Self:
        """Cut the claims at their limits, and index each limit with its claim."""
        if self.limits is None:
            return self
        factors = np.divide(self.amounts, self.recorded, out=np.ones(self.amounts.size), where=self.recorded > 0)
        reached, above = self.recorded >= self.limits * (1 - 1e-9), self.recorded > self.limits * (1 + 1e-9)
        limits = self.limits * factors
        claims = replace(self, amounts=np.where(reached, limits, self.amounts), limits=limits)
        if above.any():
            claims = claims.doubting(
                f"Claims above their limit were cut to it, and censored there: {above.sum():,}, the largest being "
                f"{self.recorded[above].max():,.10g}. Check the limit."
            )
        if unlimited := np.count_nonzero(np.isinf(limits)):
            claims = claims.noting(
                f"Claims with no limit, or one of 0 or less, were taken as unlimited: {unlimited:,}."
            )
        return claims if reached.any() else claims.noting("No claim reaches its limit, so none is censored.")
