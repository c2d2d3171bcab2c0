"""The papers' tables in the report, as printed and as recomputed."""

from collections.abc import Iterator, Sequence

from ruinlab.render import Block, Heading, Paragraph, Table, Tone
from ruinlab.validate.papers.as_printed import CONVOLUTIONS, method_one
from ruinlab.validate.papers.cases import BY_SHAPE, GARCIA
from ruinlab.validate.papers.points import survival_band
from ruinlab.validate.papers.tables import SEAL_ALLOWANCE, Entry


def garcia(entries: Sequence[Entry]) -> Iterator[Block]:
    yield Paragraph(
        "A series value counts as wrong if it is off by more than a unit of its last digit. Garcia acknowledges "
        f"quadrature error in his values by Seal's formula, so they count as wrong only beyond {SEAL_ALLOWANCE:g}."
    )
    for number, case in GARCIA.items():
        columns = _columns(entries, "Garcia", number)
        rows = []
        for series, seal in zip(columns.get("series", []), columns.get("Seal", []), strict=True):
            wrong = " and ".join(entry.column for entry in (series, seal) if entry.wrong)
            place = f"{series.row['u']:g}", f"{series.row['t']:g}"
            right = f"{series.right:.{series.digits + 1}f}"
            rows.append((*place, series.printed, seal.printed, right, survival_band(series.row), wrong))
        tones: list[Tone | None] = ["bad" if row[-1] else None for row in rows]
        quadrature = max((entry.gap for entry in columns.get("Seal", []) if not entry.wrong), default=0)
        yield Heading(f"His table {number}", 3)
        yield Paragraph(case.model.describe())
        yield Table(
            ("u", "t", "Printed, series", "Printed, Seal", "Recomputed", "Band from simulation", "Wrong"),
            rows,
            words=("Wrong",),
            caption=f"{_accuracy(columns)} Errata apart, the Seal column is off by up to {quadrature:.1e}.",
            tones=tones,
        )


def constantinescu(entries: Sequence[Entry]) -> Iterator[Block]:
    for number in (1, 2, 3):
        columns = _columns(entries, "Constantinescu", number)
        cells: dict[float, dict[str, str]] = {}
        step_gaps = []
        for name, column in columns.items():
            values = [entry.right for entry in column]
            if step := column[0].step:
                values = list(method_one(BY_SHAPE["r = 2"].model, [entry.row["u"] for entry in column], step))
                gap = max(abs(float(entry.printed) - value) for entry, value in zip(column, values, strict=True))
                step_gaps.append(f"{gap:.4f} for {name}")
            for entry, value in zip(column, values, strict=True):
                cells.setdefault(entry.row["u"], {})[name] = f"{entry.printed} ({value:.5f})"
        rows = [(f"{u:g}", *(row.get(name, "") for name in columns)) for u, row in cells.items()]
        yield Heading(f"Their table {number}", 3)
        yield Table(("u", *columns), rows, caption=f"As printed, and in brackets recomputed. {_accuracy(columns)}")
        if step_gaps:
            yield Paragraph(
                f"The paper does not state its quadrature rule. These columns are recomputed from {CONVOLUTIONS} "
                "convolutions by the trapezoidal rule, each lagging by one step, which was chosen because it comes "
                "close to them. They differ from the printed ones by up to "
                f"{', '.join(step_gaps)}. They are there to show the error of a step, so they are not judged.",
                "Step sizes",
            )


def _columns(entries: Sequence[Entry], paper: str, table: int) -> dict[str, list[Entry]]:
    columns: dict[str, list[Entry]] = {}
    for entry in entries:
        if (entry.paper, entry.table) == (paper, table):
            columns.setdefault(entry.column, []).append(entry)
    return columns


def _accuracy(columns: dict[str, list[Entry]]) -> str:
    error = max((entry.row["reference_error"] for column in columns.values() for entry in column), default=0)
    return f"Before rounding, the exact values have errors of at most {error:.0e}."
