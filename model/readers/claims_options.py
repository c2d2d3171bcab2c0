"""The options that say how a claims file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
Where = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of docs/files.md, checked."""

    column: str | None = None
    date_column: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    skip_bad_rows: bool = False
    where: Where | None = None
    claim_id: str | None = None
    count_column: str | None = None
    totals: bool = False
    valued_at: str | None = None
    rate_column: str | None = None
    no_dates: bool = False
    index: float | None = None
    limit: float | str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        texts = ("column", "date_column", "decimal", "sheet", "claim_id", "count_column", "valued_at", "rate_column")
        checks.optional_texts(**{name: getattr(self, name) for name in texts}, by=self.by)
        if self.date_order is not None:
            checks.choice("date_order", self.date_order, ORDERS)
        for name in ("skip_bad_rows", "no_dates", "totals"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {checks.shown(getattr(self, name))}")
        if self.index is not None and not -1 < checks.number("index", self.index) < 1:
            raise InputError(f"index is a yearly rate between -1 and 1, such as 0.05 for 5%, not {self.index:g}")
        if self.limit is not None and not isinstance(self.limit, str):
            checks.positive("limit", self.limit)
        for name in ("index", "date_column"):
            if self.no_dates and getattr(self, name) is not None:
                raise InputError(f"{name} needs the dates, which no_dates (--no-dates) ignores; give only one of them")
        if sum(each is not None for each in (self.claim_id, self.count_column, self.rate_column)) > 1:
            raise InputError(
                "a row is part of a claim (claim_id), several claims (count_column) or an event (rate_column); "
                "give only one"
            )
        if self.totals and self.count_column is None:
            raise InputError("totals (--totals) needs count_column (--count-column), the number of claims in each row")
        conditions(self.where)


def conditions(where: Where | None) -> list[str]:
    """`where` as a list of COLUMN=VALUE. It may be one such text, several, or a table of columns and values."""
    if isinstance(where, Mapping):
        lists = {name: each if isinstance(each, list | tuple) else [each] for name, each in where.items()}
        if not all(lists.values()):
            raise InputError("where needs at least one value for each column")
        return [f"{name}={value}" for name, values in lists.items() for value in values]
    found = [] if where is None else list(where) if isinstance(where, list | tuple) else [where]
    for each in found:
        if not isinstance(each, str) or "=" not in each[1:]:
            raise InputError(f"where takes COLUMN=VALUE, such as 'Line=Motor', not {checks.shown(each)}")
    return list(map(str, found))


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, as plain values that a scenario file or a command can repeat."""
    plain = {**options, "where": conditions(options.get("where")) or None}
    return {name: value for name, value in plain.items() if value is not None and value is not False}
