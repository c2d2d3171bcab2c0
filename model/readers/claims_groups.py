"""Notice where a row is not one claim: size bands, counts of claims, events with rates, and payments."""

import re
from collections import Counter
from itertools import compress, pairwise, repeat

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.readers.claims_columns import CLAIM_NUMBER, id_places, is_label, names_claims
from ruinlab.model.readers.claims_dates import date_role, named_as_time
from ruinlab.model.readers.claims_layout import MISSING, Layout
from ruinlab.model.readers.claims_options import Reading
from ruinlab.model.readers.numerals import parse_number

_CLAIMS = (
    r"(claims|clms|losses|cases|events|obs|observations|sch(ä|ae)den|skader|schades|sinistres|siniestros|sinistri)"
)
_COUNT = re.compile(
    rf"((claim|clm|loss|{_CLAIMS}) ?)?(counts?|cnt|freq|frequency|nb|anzahl|antal|aantal|nombre)|claims|losses|cases"
    rf"|(number|num|no|nr|n|nb|count|#|anzahl|antal|aantal|nombre|n[uú]mero)\.? ?(of |der? |di )?{_CLAIMS}"
    r"|count of .*|schadenanzahl"
)
_PERHAPS_COUNT = re.compile(r"n|no\.?|nr\.?|#|number|num|weights?|wt|qty|quantity|times|occurrences")
_RATE = re.compile(
    r"((annual|yearly|event|mean|occurrence|poisson|jährliche) ?)*"
    r"(?:(?P<vague>rate|taux|tasa|taxa|tasso|weight|p|prob\w*)|freq\w*|lambda|λ|fréquence|frecuencia|frekven\w+"
    r"|\w*(häufigkeit|wahrscheinlichkeit)|(jahres|eintritts|ereignis)rate)"
    r"( ?(per year|per annum|p\.? ?a\.?|/ ?y\w*|of occurrence|annuel(le)?|anual|pro jahr))?"
)
_EVENT = re.compile(r"event|\bevt|scenario|szenario|ereignis|[ée]v[ée]nement")
_RETURN_PERIOD = re.compile(r"return period|wiederkehrperiode|p[ée]riode de retour|per[ií]odo de retorno")
_FIGURE = r"(\d[\d.,' ]{0,20}?) ?([km]?)"
_BAND = re.compile(
    rf"\D{{0,12}}?{_FIGURE} ?(?:[-–—;]|to|bis|\.\.|<=? ?x ?<=?|≤ ?x ?<|< ?x ?≤)\D{{0,8}}?{_FIGURE}\D{{0,6}}"
)
_INTERVAL = re.compile(r"[(\[] ?([\d.e+]+)(), ?([\d.e+]+)() ?[)\]]")
_OPEN_BAND = re.compile(r"(?:[<>≤≥]=?|up to|under|over|below|above|less than|more than) ?\D{0,4}\d.{0,20}")
_LOWER = re.compile(r"\b(from|lower|low|min|minimum|von|lo|left|start)\b")


def check_ungrouped(layout: Layout, options: Reading, taken: set[int], warnings: list[str]) -> None:
    """Refuse rows that stand for several claims. If the user has chosen the amounts, a warning may be enough."""
    free = [j for j, name in enumerate(layout.header) if name and j not in taken]
    names = {j: re.sub(r" ?\(.*\)$", "", layout.name(j)) for j in free}
    counts = [j for j in free if _COUNT.fullmatch(names[j]) and max(layout.whole_numbers(j), default=0) > 1]
    chosen = None if options.column is None else layout.place("column", options.column)
    if bands := _bands(layout, bool(counts) or options.count_column is not None):
        others = [j for j in free if layout.kinds[j] == "number" and j not in bands and not is_label(layout, j)]
        if options.count_column is None or not others:
            raise InputError(
                f"these are grouped data: each row is a size band ({layout.listed(bands)}), not a claim. Give a file "
                "with one claim a row, or an amount for each band and its number of claims as count_column "
                "(--count-column)"
            )
        warnings.append("These are grouped data: all claims of a size band got one amount, which hides their spread.")
    if options.count_column is not None or options.rate_column is not None:
        return
    _check_not_events(layout, [j for j in free if j != chosen], names)
    for j in free:
        rest = [k for k in free if k != j and layout.kinds[k] == "number" and not is_label(layout, k)]
        values = layout.whole_numbers(j)
        unlike_ids = len(set(values)) < len(values) or (values and max(values) - min(values) > 3 * len(layout.body))
        perhaps = _PERHAPS_COUNT.fullmatch(layout.name(j)) and unlike_ids and min(values) < 100 and max(values) > 1
        policies = chosen is not None and 1 < max(values, default=0) < 1000 and _are_policies(layout, j, chosen)
        if rest and j != chosen and (j in counts or perhaps or policies):
            name = checks.shown(layout.header[j])
            advice = (
                f"If each row stands for that many claims, give count_column (--count-column {name}), and also "
                "totals (--totals) if the amount is their sum"
            )
            if j in counts and policies and not options.where:
                raise InputError(f"the rows seem to be policies, and {name} their numbers of claims. {advice}")
            if j in counts and chosen is None:
                raise InputError(
                    f"the column {name} seems to count claims. {advice}. If each row is one claim, name the amounts "
                    "with column (--column)"
                )
            warnings.append(f"Each row was read as one claim, but the column {name} seems to count claims. {advice}.")


def _are_policies(layout: Layout, counts: int, amounts: int) -> bool:
    """Whether there are rows with no claims, and these have no amount."""
    cells = zip(layout.cells(counts), layout.cells(amounts), strict=True)
    unclaimed = (amount for count, amount in cells if count in ("0", "0.0"))
    return 0 in layout.whole_numbers(counts) and not any(re.search("[1-9]", amount) for amount in unclaimed)


def _check_not_events(layout: Layout, free: list[int], names: dict[int, str]) -> None:
    """A mere 'Rate' in a list of dated claims is one of exchange, interest or premium."""
    columns = range(len(layout.header))
    if any(CLAIM_NUMBER.fullmatch(layout.name(j)) for j in columns):
        return
    dated = any(date_role(layout, j) and named_as_time(layout.name(j)) for j in columns) or "date" in layout.kinds
    of_events = any(_EVENT.search(layout.name(j)) for j in columns)
    for j in (j for j in free if layout.kinds[j] == "number"):
        name, named = checks.shown(layout.header[j]), _RATE.fullmatch(names[j])
        if _RETURN_PERIOD.fullmatch(names[j]) and not dated:
            raise InputError(
                f"these are losses by {name}, and not claims that have happened. Give each its own yearly rate, in "
                "a column named as rate_column (--rate-column)"
            )
        if not (named or of_events) or layout.whole_numbers(j):
            continue
        rare = np.mean([0 < _size(cell) < 1 for cell in layout.sample(j)]) > 0.5
        if (named and not named["vague"]) or (not dated and (rare or (named and of_events))):
            raise InputError(
                f"this seems to be an event loss table. If each row is an event, and {name} is how often it happens "
                f"in a year, give rate_column (--rate-column {name}). If each row is a claim that has happened, "
                "take that column out"
            )


def repeated_ids(layout: Layout, amounts: int, kept: Array, groups: Array | None) -> list[str]:
    """A warning if a column that seems to identify the claims has a value twice, within one of the `groups`."""
    for j in id_places(layout, amounts):
        if not names_claims(layout.name(j)):
            continue
        keys = zip(layout.cells(j), repeat(None) if groups is None else groups, strict=False)
        uses = Counter(key for key in compress(keys, kept.tolist()) if key[0])
        if repeated := [cell for (cell, _), count in uses.items() if count > 1 and not MISSING.fullmatch(cell)]:
            name = checks.shown(layout.header[j])
            return [
                f"IDs repeat in the column {name}, such as {checks.shown(str(repeated[0]))}: {uses.total():,} rows "
                f"have {len(uses):,} IDs, and each row was read as a claim. If the rows are payments, add them up "
                f"with claim_id (--claim-id {name}). If they are valuations, give valued_at (--valued-at) too."
            ]
    return []


def _bands(layout: Layout, counted: bool) -> list[int]:
    """The columns that give each row's band. A list of claims may name bands too, but then they repeat."""
    for j, kind in enumerate(layout.kinds):
        cells = [cell.lower() for cell in layout.sample(j)]
        distinct = list(dict.fromkeys(cells))
        of_size = counted and not re.search(r"\bage\b", layout.name(j))
        if kind == "text" and (len(distinct) == len(cells) or of_size):
            matches = filter(None, (_INTERVAL.fullmatch(cell) or _BAND.fullmatch(cell) for cell in distinct))
            ends = [(_size(m[1], m[2]), _size(m[3], m[4])) for m in matches]
            open_ended = sum(bool(_OPEN_BAND.fullmatch(cell)) for cell in distinct)
            if (2 * len(ends) >= len(distinct) - 2 and _adjoin(ends)) or open_ended >= max(3, len(distinct) - 1):
                return [j]
        if layout.kinds[j : j + 2] == ["number", "number"] and (counted or _LOWER.search(layout.name(j))):
            pairs = {(row[j], row[j + 1]) for _, row in layout.body[:200] if len(row) > j + 1}
            if len(pairs) >= 3 and _adjoin([(_size(low), _size(high)) for low, high in pairs]):
                return [j, j + 1]
    return []


def _size(text: str, unit: str = "") -> float:
    grouped = re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text.strip())
    numeral = parse_number(text.strip(), "," if grouped else ".") or parse_number(text.strip(), ",")
    return numeral.value * {"": 1, "k": 1e3, "m": 1e6}[unit] if numeral else float("nan")


def _adjoin(ends: list[tuple[float, float]]) -> bool:
    """Whether most ranges begin where another ends. Those like 2019-2020 are years."""
    ranges = sorted((low, high) for low, high in ends if low < high and not 1900 < low < high < 2100)
    joins = sum(0 <= after[0] - before[1] <= 1 for before, after in pairwise(ranges))
    return joins >= max(1, (len(ends) - 1) / 2)
