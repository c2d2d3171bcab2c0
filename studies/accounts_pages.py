"""The section of a report that sets the expected accounts before reinsurance against those after it."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from ruinlab.model import Result, RiskModel
from ruinlab.render import Block, Heading, Paragraph, Table
from ruinlab.render.numerals import number
from ruinlab.render.words import money
from ruinlab.studies.accounts import AMOUNTS, Account, expected_accounts, total
from ruinlab.studies.overview.files import ACCOUNTS_FILE

_MOST_YEARS, _YEARS_ACROSS, _DIGITS = 30, 6, 4
_GROSS = {"Gross premium": "gross_premium", "Expenses": "expenses", "Gross claims": "gross_claims"}
_COVER = {
    "Gross profit": "gross_profit",
    "Price of cover": "reinsurance_price",
    "Reinstatements": "reinstatement_premiums",
    "Recoveries": "recoveries",
}


def accounts_blocks(model: RiskModel, t: float, files: dict[str, str] | None = None, currency: str = "") -> list[Block]:
    """For the years up to `t`, or none without lines or reinsurance. Every line's years are added to `files`."""
    reinsured = "reinsurance" in model.features
    if not (reinsured or model.line) or not t > 0:
        return []
    t = min(t, _MOST_YEARS) if math.isfinite(t) else _YEARS_ACROSS - 1 if "plan" in model.features else 1
    accounts = expected_accounts(model, t)
    if files is not None:
        files[ACCOUNTS_FILE] = _as_csv(accounts)
    whole = total(accounts, "Total")
    names = dict.fromkeys(account.line for account in accounts)
    by_line = {name: [each for each in accounts if each.line == name] for name in names}
    lines = [total(years, name) for name, years in by_line.items()] + [whole] if model.line else []
    years = [total(list(year), str(count)) for count, year in groupby(accounts, lambda account: account.year)]
    years += [whole] * (len(years) > 1)
    amount, span = _writer([*lines, *years]), "the first year" if t == 1 else f"the first {number(t)} years"

    columns = _GROSS | (_COVER | {"Net profit": "net_profit"} if reinsured else {"Profit": "gross_profit"})
    columns = {head: name for head, name in columns.items() if any(getattr(each, name) for each in accounts)}

    def table(first: str, rows: Sequence[Account], caption: str) -> Table:
        cells = [[row.line, *(amount(getattr(row, name)) for name in columns.values())] for row in rows]
        return Table([first, *columns], cells, words=[first], caption=caption)

    blocks: list[Block] = [Heading("Gross and net" if reinsured else "Expected profit")]
    blocks.append(Paragraph(_finding(whole, span, lambda value: money(amount(value), currency), reinsured)))
    if lines:
        blocks.append(table("Line", lines, f"Expected amounts by line, over {span}."))
    if len(years) > 1 or not lines:
        cut = f" The last year stops at t = {number(t)}." * bool(t % 1)
        blocks.append(table("Year", years, f"Expected amounts by year.{cut}"))
    if len(by_line) > 1 and len(years) > 1:
        header = ["Line", *(f"Year {year.line}" for year in years[:-1][:_YEARS_ACROSS])]
        rows = [[name, *(amount(each.net_profit) for each in own[:_YEARS_ACROSS])] for name, own in by_line.items()]
        caption = f"Expected profit by line and year{', net of reinsurance' * reinsured}."
        caption += f" {ACCOUNTS_FILE} has every amount of each line and year." * (files is not None)
        blocks.append(Table(header, rows, words=["Line"], caption=caption))
    return [*blocks, Paragraph(_basis(model, whole), "Basis")]


def _writer(accounts: Sequence[Account]) -> Callable[[float], str]:
    """Writes all amounts with the same decimals, so that a column can be added up."""
    sizes = [abs(getattr(account, name)) for account in accounts for name in AMOUNTS]
    largest = max((size for size in sizes if 0 < size < math.inf), default=1.0)
    decimals = max(_DIGITS - math.floor(math.log10(largest)), 0)
    return lambda value: number(value, f"z,.{decimals}f") or "unknown"


def _finding(whole: Account, span: str, amount: Callable[[float], str], reinsured: bool) -> str:
    lead = f"Over {span}, the expected underwriting profit is {amount(whole.gross_profit)}"
    if not reinsured:
        return f"{lead}."
    text = f"{lead} before reinsurance and {amount(whole.net_profit)} after it."
    cost = whole.gross_profit - whole.net_profit
    if not math.isfinite(cost) or abs(cost) <= whole.error + 1e-12 * whole.gross_premium:
        return text
    if cost > 0:
        return f"{text} The cover thus costs {amount(cost)} more than it is expected to pay."
    return f"{text} The cover is expected to pay {amount(-cost)} more than it costs: check its price."


def _basis(model: RiskModel, whole: Account) -> str:
    words = [
        "These are means at time-0 prices, not discounted, before interest and payments, and as if the business went "
        "on after ruin."
    ]
    if model.waits:
        words.append("Claims are counted at their long-run rate.")
    if math.isinf(whole.gross_claims):
        words.append("The gross claims have an infinite mean.")
    elif math.isnan(whole.error):
        words.append("What yearly terms pay is not computed under waits, nor if they change within a year.")
    if whole.error > 0:
        words.append(f"What yearly terms pay is computed to within about {number(whole.error, '.2g')} in all.")
    return " ".join(words)


def _as_csv(accounts: Sequence[Account]) -> str:
    names = ("line", "year", "start", "end", *AMOUNTS, "gross_profit", "net_profit", "error")
    return Result({name: np.array([getattr(account, name) for account in accounts]) for name in names}).to_csv()
