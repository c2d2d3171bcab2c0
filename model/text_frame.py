"""A pandas table whose cells are sentences."""

import textwrap

import pandas as pd

from ruinlab.model import display

_WIDTH = 110
_STYLE = "<style>.ruinlab-text td, .ruinlab-text th {text-align: left !important; vertical-align: top}</style>"


class TextFrame(pd.DataFrame):
    """A DataFrame that shows every row and every word, where pandas would cut them short."""

    @property
    def _constructor(self) -> type["TextFrame"]:
        return TextFrame

    def __repr__(self) -> str:
        """A paragraph for each row, if the columns do not fit side by side."""
        table = self.to_string()
        if self.empty or max(map(len, table.splitlines())) <= _WIDTH:
            return table
        indent, lines = max(len(str(name)) for name in self.columns) + 4, []
        for label, row in self.iterrows():
            cells = dict(row.items())
            lines.append(str(cells.pop("name", label)))
            lines += [
                textwrap.fill(
                    str(cell), _WIDTH, initial_indent=f"  {name}".ljust(indent), subsequent_indent=" " * indent
                )
                for name, cell in cells.items()
                if str(cell)
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return display.block(_STYLE, self.to_html(classes="ruinlab-text", border=0))
