"""The cells of a file or a DataFrame as rows of text, and the limits on their number."""

from dataclasses import dataclass, field

from ruinlab.model.errors import InputError

MOST_LINES = 5_000_000
MOST_CELLS = 30_000_000
# The size of a sheet in Excel.
MOST_SHEET_ROWS, MOST_COLUMNS = 1_048_576, 16_384
Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, as (line number, trimmed cells). If `headed`, the first is the header.

    `merged` has, by line and place, the text of each empty cell that a workbook merges with one above it.
    `from_1904` says that the workbook counts its days from 1904.
    """

    rows: Rows
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    headed: bool = False
    merged: dict[int, dict[int, str]] = field(default_factory=dict)
    from_1904: bool = False

    def filled_rows(self) -> Rows:
        """The rows, with a merged cell's text in each row that it spans."""

        def filled(cells: list[str], texts: dict[int, str]) -> list[str]:
            return [texts.get(j, cell) for j, cell in enumerate(cells + [""] * (max(texts) + 1 - len(cells)))]

        if not self.merged:
            return self.rows
        return [(line, filled(cells, self.merged[line]) if line in self.merged else cells) for line, cells in self.rows]


def within(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"the file has more {what} than the limit of {most:,}. Keep only those that are needed.")
