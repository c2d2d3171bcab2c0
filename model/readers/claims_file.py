"""Read claims from a CSV, TSV, xlsx or Parquet file, or from a DataFrame."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.cells import read_cells
from ruinlab.model.readers.claims import Claims
from ruinlab.model.readers.claims_columns import LIMIT, amount_place
from ruinlab.model.readers.claims_dates import find_dates, read_dates
from ruinlab.model.readers.claims_groups import check_ungrouped, repeated_ids
from ruinlab.model.readers.claims_layout import MISSING, Layout, find_layout
from ruinlab.model.readers.claims_options import Reading, conditions
from ruinlab.model.readers.claims_rows import Fault, line_names, misshapen, selected, without
from ruinlab.model.readers.claims_totals import other_rows
from ruinlab.model.readers.claims_valuations import check_not_stacked, latest, valuation_times
from ruinlab.model.readers.frames import frame_sheet, has_labels, is_frame, is_series
from ruinlab.model.readers.numerals import is_number, parse_column
from ruinlab.model.readers.sheet import Sheet
from ruinlab.model.readers.workbook import Uncalculated

_CURRENCIES = (("USD", "$"), ("EUR", "€"), ("GBP", "£"), ("¥",), ("₹",), ("DKK",), ("SEK",), ("NOK",), ("CHF",))
_UNLIMITED = re.compile(r"|unlimited|no limit|nil", re.IGNORECASE)
_RUNNING = re.compile(r"to date|cumul|\b(ytd|itd|cum|incurred|ultimate|reserve)\b")
_OF_A_GROUP = re.compile(r"\b(total|sum|aggregate|average|avg|mean)\b")


def is_table(source: Any, options: Collection[str]) -> bool:
    """Whether `source` is for `read_claims`. A Series with no labels and no options is a plain list of amounts."""
    if is_series(source):
        return bool(options) or has_labels(source)
    return isinstance(source, str | PathLike) or is_frame(source)


def read_claims(source: Any, **keywords: Any) -> Claims:
    """Read a path, DataFrame or Series under the options of `Reading`.

    Whatever is ambiguous raises an InputError that names the option which settles it.
    """
    rows = _read(source, Reading(**keywords))
    with checks.within(_name(source)):
        return _finished(rows)


def read_by_line(source: Any, **keywords: Any) -> tuple[Claims, dict[str, Claims]]:
    """All the rows, with the remarks on the file, and the claims of each value in the column `by`."""
    rows = _read(source, Reading(**keywords))
    assert rows.groups is not None
    bare, names = replace(rows, notes=(), problems=()), sorted(set(rows.groups.tolist()), key=_in_natural_order)
    lines = {}
    for name in names:
        with checks.within(f"the line {checks.shown(name)}"):
            lines[name] = _finished(bare.take(rows.groups == name))
    return rows, lines


def _in_natural_order(name: str) -> tuple[int, str]:
    return int(name) if name.isdecimal() else -1, name.casefold()


def _name(source: Any) -> str:
    return type(source).__name__ if is_frame(source) or is_series(source) else str(source)


def _finished(rows: Claims) -> Claims:
    return _dates_noted(rows.without_nil().limited())


def _read(source: Any, options: Reading) -> Claims:
    name = _name(source)
    if is_frame(source) or is_series(source):
        if options.sheet is not None:
            raise InputError(f"sheet applies to a workbook, not to a {name}; leave it out")
        page = frame_sheet(source)
        if is_series(source) and options.column is None:
            options = replace(options, column=page.rows[0][1][-1])
    else:
        page = read_cells(source, sheet=options.sheet, only_sheet=True, records=True)
    with checks.within(name):
        return _claims(page, options)


def _claims(page: Sheet, options: Reading) -> Claims:
    notes: list[str] = list(page.notes)
    problems: list[str] = []
    layout = find_layout(page, options.column, notes)
    jobs = _jobs(layout, options)
    taken = {place for job, place in jobs.items() if job != "column"}
    check_ungrouped(layout, options, taken, problems)
    place = amount_place(layout, options.column, taken, notes)
    # An amount that is merged over several rows counts once, and a subtotal does not take a merged date.
    written = replace(layout, body=page.rows[-len(layout.body) :])
    lines, texts = np.array([line for line, _ in layout.body]), written.cells(place)

    def numbers(j: int) -> Array:
        cells = texts if j == place else layout.cells(j)
        return parse_column(cells, lines, options.decimal, usual=_usual_mark(page, layout, cells))

    amounts = numbers(place)
    counts, rates = (numbers(jobs[job]) if job in jobs else None for job in ("count_column", "rate_column"))
    # Where each of a row's claims has its amount, it is the counts that a totals row adds up.
    summed = (place, amounts) if counts is None or options.totals else (jobs["count_column"], counts)
    kept = ~other_rows(written, *summed, notes, problems, unlabelled=summed[0] == place)
    shape = misshapen(page, layout, place)
    # The cells of a misshapen row may have moved, so that it cannot be told whether it is selected.
    kept = without(shape, kept, lines, options.skip_bad_rows, problems)
    kept = selected(layout, conditions(options.where), kept, notes, problems)
    _check_currency(layout, texts, kept & np.isfinite(amounts), problems)
    # With one column, an empty line may be a claim whose amount is missing.
    if len(layout.header) == 1 and (empty := np.setdiff1d(np.arange(layout.line + 1, lines[-1]), lines, True)).size:
        notes.append(f"Empty lines were skipped: {empty.size:,}, the first being line {empty[0]}.")

    groups = None
    if "by" in jobs:
        groups = line_names(layout, jobs["by"], kept, notes)
        unnamed = (f"nothing under {layout.listed([jobs['by']])}, so no line", groups == "", None)
        kept = without([unnamed], kept, lines, options.skip_bad_rows, problems)
    ids = layout.cells(jobs["claim_id"]) if "claim_id" in jobs else None
    if ids is not None:
        nameless = np.array([not each or bool(MISSING.fullmatch(each)) for each in ids])
        kept = without([("no claim ID", nameless, None)], kept, lines, options.skip_bad_rows, problems)
        if groups is not None:
            # Each line may number its own claims, and one accident may be a claim in several.
            ids = [f"{each} ({line})" for each, line in zip(ids, groups, strict=True)]
    if "valued_at" in jobs:
        times = valuation_times(layout, jobs["valued_at"], options.date_order, kept)
        untimed = ("no readable time of valuation", np.isnan(times), layout.cells(jobs["valued_at"]))
        kept = latest(times, ids, without([untimed], kept, lines, options.skip_bad_rows, problems), notes, problems)
    elif counts is None and rates is None:
        check_not_stacked(layout, place, jobs.get("claim_id"), amounts, kept)

    faults = _amount_faults(texts, amounts, refunds=ids is not None)
    if counts is not None:
        # A policy with no claims may leave its amount empty.
        kept &= (counts != 0) | np.array([bool(text.strip("-–")) for text in texts])
        whole, cells = (
            np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts)),
            layout.cells(jobs["count_column"]),
        )
        faults.append(("a count that is not a whole number of 0 or more (a rate needs --rate-column)", ~whole, cells))
        faults.append(("a total, but a count of 0", (counts == 0) & (amounts > 0) & options.totals, texts))
    if rates is not None:
        usable = np.isfinite(rates) & (rates >= 0)
        faults.append(("a rate that is unreadable or negative", ~usable, layout.cells(jobs["rate_column"])))
    limits = None if options.limit is None or "limit" in jobs else np.full(lines.size, float(options.limit))
    if "limit" in jobs:
        limits, cells = numbers(jobs["limit"]), layout.cells(jobs["limit"])
        none = np.array([bool(_UNLIMITED.fullmatch(cell) or MISSING.fullmatch(cell)) for cell in cells])
        faults.append(("an unreadable limit", np.isnan(limits) & ~none, cells))
        limits = np.where(limits > 0, limits, np.inf)
    kept = without(faults, kept, lines, options.skip_bad_rows, problems)

    claims = Claims(amounts=amounts, recorded=amounts, lines=lines, limits=limits, rates=rates, groups=groups)
    claims = replace(claims, column=layout.header[place])
    if not options.no_dates and (rates is None or options.index is not None):
        places, why = find_dates(layout, options.date_column, taken | {place})
        claims = replace(claims, why_no_dates=why)
        if places:
            dates = read_dates(layout, places, options.date_order, kept, notes, problems)
            heading = ", ".join(layout.header[j] for j in sorted(places))
            claims = replace(claims, dates=dates.days, date_unit=dates.unit, date_column=heading)
    if ids is None:
        problems += repeated_ids(layout, place, kept, groups)
    problems += _doubts(layout, place, options, amounts, kept)
    claims = replace(claims.take(kept), notes=tuple(notes), problems=tuple(problems))
    if options.index is not None:
        claims = claims.indexed(options.index)
    if ids is not None:
        claims = _added_up(claims, list(compress(ids, kept.tolist())), options.skip_bad_rows)
    if counts is not None:
        claims = claims.repeated(counts[kept], options.totals)
    if rates is not None:
        claims = _events(claims, rates[kept])
    return claims


def _amount_faults(texts: list[str], amounts: Array, refunds: bool) -> list[Fault]:
    unread = ~np.isfinite(amounts)
    places = [text.cell if isinstance(text, Uncalculated) else "" for text in texts] if unread.any() else []
    formulas = np.array(places) != "" if places else unread
    return [
        ("a formula that was never calculated (open the workbook in a spreadsheet, and save it)", formulas, places),
        ("an unreadable or missing amount", unread, texts),
        ("a negative amount", (amounts < 0) & (not refunds), texts),
    ]


def _events(rows: Claims, rates: Array) -> Claims:
    if not (possible := (rates > 0) & (rows.amounts > 0)).any():
        raise InputError("no event has both a loss and a rate above 0; check column and rate_column")
    return rows.take(rates > 0).noting(
        f"The rows are events: {possible.sum():,} have a loss and a rate above 0. Their rates add up to "
        f"{rates[possible].sum():,.7g} a year, and their expected losses to {rates @ rows.amounts:,.2f}."
    )


def _jobs(layout: Layout, options: Reading) -> dict[str, int]:
    """The columns that options name. A `limit` is a column, unless it is a number that heads none."""
    names = {
        job: getattr(options, job)
        for job in ("column", "date_column", "claim_id", "count_column", "valued_at", "rate_column", "by")
    }
    if isinstance(options.limit, str):
        try:
            amount = None if options.limit in layout.header else float(options.limit)
        except ValueError:
            amount = None
            if is_number(options.limit):
                raise InputError(f"write the limit {options.limit!r} as a plain number, such as 25000") from None
        if amount is None:
            names["limit"] = options.limit
        else:
            checks.positive("limit", amount)
    jobs: dict[str, int] = {}
    for job, name in names.items():
        if name is not None:
            place = layout.place("limit column" if job == "limit" else job, name)
            if other := next((other for other in jobs if jobs[other] == place), None):
                raise InputError(
                    f"the column {layout.listed([place])} cannot be both {other} and {job}; "
                    "name another for one of them"
                )
            jobs[job] = place
    return jobs


def _doubts(layout: Layout, place: int, options: Reading, amounts: Array, kept: Array) -> list[str]:
    """Signs that the rows are not what they were read as."""
    name = layout.listed([place])
    doubts = []
    if options.claim_id is not None and options.valued_at is None and _RUNNING.search(layout.name(place)):
        doubts.append(f"A claim's rows were added up, which is wrong if {name} is a running total and not a payment.")
    if options.count_column is not None and not options.totals and _OF_A_GROUP.search(layout.name(place)):
        doubts.append(
            f"Each claim of a row got the whole of {name}. A total needs --totals, and a mean hides the spread."
        )
    for j in range(len(layout.header)) if options.limit is None else ():
        if j != place and LIMIT.fullmatch(layout.name(j)):
            try:
                limits = parse_column(layout.cells(j), np.arange(amounts.size), options.decimal, usual=".")
            except InputError:
                continue
            if reached := np.count_nonzero(kept & (amounts == limits) & (amounts > 0)):
                doubts.append(
                    f"Claims that equal their {layout.listed([j])} were taken as full losses: {reached:,}. If they "
                    f"were cut off there, give --limit {layout.listed([j])} to fit, or the tail is too light."
                )
    return doubts


def _added_up(rows: Claims, ids: list[str], skip: bool) -> Claims:
    claims, problems = rows.added_up(ids), list(rows.problems)
    negative = (claims.recorded < 0) | ((claims.amounts <= 0) & (claims.recorded > 0))
    fault: Fault = ("the ID of a claim whose sum is negative", negative, list(dict.fromkeys(ids)))
    kept = without([fault], np.ones(negative.size, bool), claims.lines, skip, problems)
    return replace(claims.take(kept), problems=tuple(problems))


def _dates_noted(claims: Claims) -> Claims:
    if claims.dates is None:
        return claims.noting(f"No dates were read; {claims.why_no_dates}.") if claims.why_no_dates else claims
    undated = np.isnat(claims.dates)
    if undated.any():
        return claims.noting(
            f"Claims with no date are counted like the others: {undated.sum():,}, the first on line "
            f"{claims.lines[undated][0]}."
        )
    if claims.date_unit != "day" and 5 <= undated.size <= 1000:
        steps = np.diff(np.sort(claims.dates).astype("datetime64[M]")).astype(int)
        if steps[0] > 0 and (steps == steps[0]).all():
            return claims.doubting("There is just one row for each period: these may be totals, and not single claims.")
    return claims


def _usual_mark(page: Sheet, layout: Layout, texts: list[str]) -> str | None:
    """Where commas separate cells and every amount has a point, 1.234 is not a thousand and more."""
    if page.delimiter != "," or len(layout.header) < 2:
        return None
    return None if any(is_number(text) for text in texts if "." not in text or "," in text) else "."


def _check_currency(layout: Layout, texts: list[str], kept: Array, problems: list[str]) -> None:
    text = "\0".join(compress(texts, kept.tolist())).upper()
    found = [signs[0] for signs in _CURRENCIES if any(sign in text for sign in signs)]
    if len(found) > 1:
        raise InputError(f"the amounts are in several currencies ({', '.join(found)}). Convert them to one")
    for place, name in enumerate(layout.header):
        if re.search(r"\b(currency|ccy)\b", layout.name(place)) and layout.kinds[place] == "text":
            used = set(map(str.upper, compress(layout.cells(place), kept.tolist())))
            if len(used - {""}) > 1:
                problems.append(
                    f"The column {name!r} varies, but the amounts were not converted. "
                    "Check that all are in one currency."
                )
