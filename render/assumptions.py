"""A model's assumptions as tables, by line and by period, and the risks that it leaves out."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ruinlab.model import Reinsurance, RiskModel
from ruinlab.model.model_terms import ModelTerms
from ruinlab.model.printing import amount
from ruinlab.render.document import Table

MOST_PERIODS_SHOWN = 24
_PLANNED = "by the plan"
_COLUMNS = {
    "premium": "Premium",
    "claim_rate": "Claims a year",
    "expense_ratio": "Expenses",
    "interest": "Force of interest",
    "inflation": "Force of inflation",
    "volatility": "Volatility",
    "floor": "Floor",
    "retention": "Retention",
    "volume": "Factor on volume",
    "claim_size": "Factor on claims",
    "claims_inflation": "Claims inflation",
    "payment": "Paid out at the start",
}
_SHARES = ("expense_ratio", "interest", "inflation", "interest_sd", "claims_inflation", "claim_rate_cv")


class Share(float):
    """A number that is shown as a percentage."""


Cell = str | float | None


class Assumptions(NamedTuple):
    """One table, with its numbers unrounded. Its first column names the rows."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    by_period: bool = False


def assumptions(model: RiskModel, currency: str | None = None) -> list[Assumptions]:
    """The terms of the whole insurer, then its lines, its treaties and its plans."""
    books = [(line.name, line.model) for line in model.line] or [("All claims", model)]
    owners = [("All lines" if model.line else "All claims", model), *(books if model.line else ())]
    unit = f"Amounts are {f'in {currency}, ' if currency else ''}at the prices of time 0"
    tables = [
        Assumptions(
            f"The insurer. {unit}, and a year is the unit of time.", ["Term", "Assumption"], list(_terms(model))
        ),
        _business(books, are_lines=bool(model.line), planned="plan" in model.features),
        _treaties([(name, treaty, owner) for name, owner in [*owners[1:], owners[0]] for treaty in owner.treaties]),
        *(
            _plan("The plan" if owner is model else f"The plan of {name}", owner)
            for name, owner in owners
            if owner.plan
        ),
    ]
    return [_without_blank_columns(table) for table in tables if table.rows]


def assumption_tables(model: RiskModel, currency: str | None = None) -> list[Table]:
    """`assumptions`, for a page. A long plan is cut short, since the workbook has all of it."""
    tables = []
    for caption, header, rows, by_period in assumptions(model, currency):
        words = [name for k, name in enumerate(header) if all(isinstance(row[k], str | None) for row in rows)]
        if by_period and len(rows) > MOST_PERIODS_SHOWN:
            caption += f" These are the first {MOST_PERIODS_SHOWN} of {len(rows):,} periods; results.xlsx has them all."
            rows = rows[:MOST_PERIODS_SHOWN]
        shown = [[_shown(cell) for cell in row] for row in rows]
        tables.append(Table(header, shown, [*words, "Assumption"], caption))
    return tables


def _shown(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return f"{100 * cell:z.6g}%" if isinstance(cell, Share) else amount(cell)


def _number(name: str, value: float) -> float:
    return Share(value) if name in _SHARES else value


def _key(owner: ModelTerms, name: str) -> Cell:
    return _PLANNED if owner.plan and name in owner.plan else _number(name, getattr(owner, name))


def _terms(model: RiskModel) -> Iterator[tuple[str, Cell]]:
    yield "The floor, below which the insurer is ruined", _key(model, "floor")
    every = model.check_every
    dates = "at any time" if not every else "at year-ends" if every == 1 else f"every {amount(every)} years"
    yield "Ruin counts", dates
    yield "Force of interest", _key(model, "interest")
    if model.interest_sd:
        yield "Its standard deviation, drawn each year from a normal law", _key(model, "interest_sd")
    yield "Force of inflation", _key(model, "inflation")
    if "volatility" in model.features:
        yield "Volatility of the Brownian term", _key(model, "volatility")
    waits = model.waits
    yield "Claims arrive", f"after waits that are {waits.describe()}" if waits else "as a Poisson process"
    if model.claim_rate_cv:
        what = "one factor on all claim rates" if model.line else "the claim rate"
        yield f"Coefficient of variation of {what}, drawn each year from a gamma law", _key(model, "claim_rate_cv")


def _business(books: list[tuple[str, ModelTerms]], *, are_lines: bool, planned: bool) -> Assumptions:
    header = ["Line", "Premium a year", "Expenses", "Claims a year", "Own variation of the rate", "Mean claim"]
    rows: list[list[Cell]] = []
    for name, book in books:
        mean = book.claims.mean
        rows.append(
            [
                name,
                _key(book, "premium"),
                _key(book, "expense_ratio") or None,
                _key(book, "claim_rate"),
                (are_lines and _key(book, "claim_rate_cv")) or None,
                mean if math.isfinite(mean) else "infinite",
                book.claims.describe(),
            ]
        )
    caption = "The business, before reinsurance" + (" and before the factors of any plan." if planned else ".")
    return Assumptions(caption, [*header, "Claim sizes"], rows)


def _treaties(treaties: list[tuple[str, Reinsurance, ModelTerms]]) -> Assumptions:
    rows: list[list[Cell]] = []
    for name, treaty, owner in treaties:
        kind = treaty.kind.replace("_", " ")
        retention: Cell = Share(treaty.retention) if treaty.kind == "quota_share" else treaty.retention
        rows.append(
            [
                name,
                f"{treaty.name}: {kind}" if treaty.name else kind,
                _PLANNED if owner.plan and "retention" in owner.plan else retention,
                None if treaty.kind == "quota_share" else treaty.limit or "unlimited",
                treaty.premium,
                None if treaty.loading is None else Share(treaty.loading),
                ", ".join(_yearly_terms(treaty)) or None,
            ]
        )
    header = ["Line", "Treaty", "Retention", "Limit", "Premium a year", "Reinsurer's loading", "Yearly terms"]
    return Assumptions("Reinsurance, in the order in which it applies.", header, rows)


def _yearly_terms(treaty: Reinsurance) -> Iterator[str]:
    if treaty.aggregate_deductible:
        yield f"deductible {amount(treaty.aggregate_deductible)}"
    if treaty.reinstatements == 0:
        yield "no reinstatement"
    elif count := treaty.reinstatements:
        yield f"{count:,} reinstatement{'s' * (count > 1)} at {_shown(Share(treaty.reinstatement_premium or 0))}"
    elif treaty.aggregate_limit:
        yield f"limit {amount(treaty.aggregate_limit)}"


def _plan(caption: str, owner: ModelTerms) -> Assumptions:
    plan = owner.plan
    assert plan
    columns = {name: [_number(name, value) for value in values] for name, values in plan.columns.items()}
    if "retention" in columns and owner.treaties[0].kind == "quota_share":
        columns["retention"] = [Share(value) for value in columns["retention"]]
    ending = "The last period holds for ever."
    if "repeat" in plan:
        again = amount(plan.start[plan.first_lasting])
        ending = f"At the time {amount(plan['repeat'])} it goes back to its row for {again}, and so on for ever."
    header = ["From the time", *(_COLUMNS.get(name, name) for name in columns)]
    return Assumptions(f"{caption}. {ending}", header, list(zip(plan.start, *columns.values(), strict=True)), True)


def _without_blank_columns(table: Assumptions) -> Assumptions:
    kept = [k for k in range(len(table.header)) if any(row[k] is not None for row in table.rows)]
    return table._replace(header=[table.header[k] for k in kept], rows=[[row[k] for k in kept] for row in table.rows])


def left_out(model: RiskModel) -> list[str]:
    """Sentences on what this model does not allow for, which a reader might assume that it does."""
    features = model.features
    drawn = "Apart from the yearly claim rates, the" if features & {"claim_rate_cv", "own_rate_cv"} else "The"
    returns = "Investment returns are certain, so there is no market risk."
    if model.interest_sd:
        returns = "Investment returns are normal, and independent from year to year and of the claims."
    elif "volatility" in features:
        returns = "The rate of interest is certain. Only the Brownian term can stand for market risk."
    dependence = "The lines move together only through one yearly factor on their claim rates. No event hits two lines."
    sentences = [
        f"{drawn} assumptions are taken as known. The errors that are stated are those of the calculation alone.",
        "Claims are paid in full when they occur, so there is no reserve risk and no delay in settlement.",
        "Claim sizes are independent of each other and of the number of claims.",
        len(model.line) > 1 and (dependence if model.claim_rate_cv else "The lines are independent of each other."),
        returns,
        "reinsurance" in features and "Reinsurers always pay, at once, and renew their cover on the terms given.",
        "expense_ratio" not in features and "There are no expenses, unless the premium was given net of them.",
        "Management never reacts: premiums, cover and payments do not depend on the surplus.",
        "plan" not in features and "The business neither grows nor changes.",
        model.check_every and "A fall below the floor between two checks does not count, if the surplus recovers.",
        "There is no tax, and no credit, liquidity or operational risk.",
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str)]
