"""Find what separates the cells of a text file."""

import re
from collections import Counter

from ruinlab.model.readers.numerals import is_number

_MOST_LINES = 200
_UNIT = re.compile(r", (?:in |[A-Z]{3}\b|kr|[$€£\d]|mio|million|thousand).*")


def find_delimiter(sample: str, *, records: bool) -> str:
    """A tab, semicolon, bar, comma or space.

    A table is mostly numbers, between titles and footnotes. A list of `records` may be mostly words, or have a single
    column, whose commas and spaces belong to its numbers.
    """
    # Quoted text may hold any mark. A digit takes its place, since it may be a number.
    # In records a stray quotation mark is common, and must not swallow the lines up to the next one.
    lines = _lines(re.sub(r'"[^"\n]*"' if records else r'"[^"]*"', "0", sample))
    if not records:
        lines = [re.sub(r"(?<=\w)\([^()\t]{1,20}[,;][^()\t]{1,20}\)", "", line) for line in lines]  # ψ(u,1)
    rows = _rows_of_data(lines, records)
    for mark in "\t;|":
        # Half of a list's last rows may be its total, which needs no delimiter.
        if 2 * sum(mark in row for row in rows) + records > len(rows):
            return mark
    if records and _is_from_r(_lines(sample)[:_MOST_LINES]):
        return " "
    if records and _is_one_column(_lines(sample)[:_MOST_LINES], len(rows)):
        return "\t"
    return " " if _is_spaced(rows, lines, records) else ","


def _lines(text: str) -> list[str]:
    return [line for line in text.split("\n") if line.strip() and line[0] != "#"]


def _rows_of_data(lines: list[str], records: bool) -> list[str]:
    if records:
        rows = [line for line in lines[:_MOST_LINES] if re.search(r"\d", line)] or lines[:_MOST_LINES]
        return rows[len(rows) // 2 :]  # Titles come first, and may hold any mark.
    return [line for line in lines if re.search(r"\d", line) and sum(map(str.isalpha, line)) < len(line) / 2] or lines


def _is_from_r(lines: list[str]) -> bool:
    """Whether each row begins with its name and a space. The row `1 520` is then not one number."""
    if len(lines) < 4:
        return False
    quoted = re.fullmatch(r'"[^"]*"( "[^"]*")*', lines[0]) and all(
        re.match(r'"[^"]*" [^,]', row) for row in lines[1:-1]
    )
    return bool(quoted) or (
        "," not in lines[0] and all(row.startswith(f"{k} ") for k, row in enumerate(lines[1:-1], 1))
    )


def _is_one_column(lines: list[str], rows: int) -> bool:
    """Whether whole lines are numbers, under a header that has no comma but before a unit."""
    numbers = [k for k, line in enumerate(lines) if is_number(line)]
    if not numbers or len(numbers) < rows:
        return False
    above = [re.sub(r'"[^"]*"', "", line) for line in lines[: numbers[0]] if not re.match(r"[-\d]", line)]
    return not above or "," not in _UNIT.sub("", above[-1])


def _is_spaced(rows: list[str], lines: list[str], records: bool) -> bool:
    if records:
        return all("," not in row and len(row.split()) > 1 for row in rows)
    if sum(bool(re.search(r"(?i)[\d%] +(?:[-−.\d∞]|inf\b|\w *=)", row)) for row in rows) <= len(rows) / 2:
        return False
    # Commas that separate cells occur in the header too; decimal commas do not.
    commas = Counter(row.count(",") for row in rows).most_common(1)[0][0]
    header = re.sub(r"\([^)]*\)", "", lines[max(lines.index(rows[0]) - 1, 0)])
    if not commas or header.count(",") != commas:
        return True
    decimal = all(re.fullmatch(r"[^,]*(\d,\d+)?[^,]*", word) for row in rows for word in row.split())
    return decimal and all("," not in line for line in lines if line[0].isalpha())
