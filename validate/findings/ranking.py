"""The report's ranking of the columns of a comparison table."""

from typing import Any

from ruinlab.render import Block, Heading, Table
from ruinlab.validate.findings.tables import TONES
from ruinlab.validate.ranking import error_text


def ranking_blocks(ranking: list[dict[str, Any]]) -> list[Block]:
    if not ranking:
        return []
    header = ("Rank", "Column", "Largest relative error", "Discrepancies", "Verdict")
    cells = [
        (str(c["rank"]), c["column"], error_text(c), f"{c['discrepancies']} of {c['points']}", c["verdict"])
        for c in ranking
    ]
    caption = "Each error is that of the value as printed, so it includes its rounding."
    tones = [TONES[c["verdict"]] for c in ranking]
    return [
        Heading("The columns, ranked"),
        Table(header, cells, words=("Column", "Verdict"), caption=caption, tones=tones),
    ]
