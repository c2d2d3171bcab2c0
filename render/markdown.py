"""A document as Markdown, with its figures as files beside it."""

import re

from ruinlab.model.text import one_line
from ruinlab.render.contents import Entry, contents
from ruinlab.render.document import (
    MARKS,
    Banner,
    Bullets,
    Code,
    Document,
    Heading,
    Paragraph,
    Picture,
    Signatures,
    Table,
    split_at_code,
)

# Inline markup, math, what turns an address into a link, and what opens a list or a rule at the start of a line.
_MARKUP = re.compile(r"[\\`*_\[\]|#~$@{}]|:(?=\S)|(?<=www)\.|^[-+=](?![\d.])", re.IGNORECASE)
_NUMBERED = re.compile(r"^(\d+)([.)])(?=\s|$)")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escape(text: str) -> str:
    """`text` on one line, with nothing left that Markdown would act on."""
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text).strip())
    return _NUMBERED.sub(r"\1\\\2", escaped).translate(_ENTITIES)


def prose(text: str) -> str:
    """As `escape`, with what stands in backticks left as code."""
    pieces = split_at_code(one_line(text).strip())
    parts = [
        f"`{piece}`" if odd % 2 else piece.replace(piece.strip(), escape(piece), 1) for odd, piece in enumerate(pieces)
    ]
    return "".join(parts)


def to_markdown(document: Document) -> tuple[str, dict[str, bytes]]:
    """The text, and the figures that it refers to, by file name."""
    parts = [f"# {escape(document.title)}", escape(document.subtitle)]
    figures: dict[str, bytes] = {}
    entries = contents(document)
    for place, block in enumerate(document.blocks):
        if entries and place == entries[0].place:
            parts += ["**Contents**", "\n".join(map(_link, entries))]
        match block:
            case Heading(text, level):
                parts.append(f"{'#' * level} {escape(text)}")
            case Paragraph(text, lead):
                parts.append(f"**{escape(lead)}.** {prose(text)}" if lead else prose(text))
            case Banner(tone, headline, text):
                parts.append(
                    f"> **{f'{MARKS[tone]} {escape(headline)}'.strip().removesuffix('.')}.** {prose(text)}".strip()
                )
            case Bullets(items):
                parts.append("\n".join(f"- {prose(item)}" for item in items))
            case Signatures(roles):
                header = ("Role", "Name", "Signature", "Date")
                parts.append(_table(Table(header, [(role, "", "", "") for role in roles], words=header)))
            case Table():
                parts += [_table(block), prose(block.caption)]
            case Picture(panels, caption):
                numbers = range(len(figures) + 1, len(figures) + 1 + len(panels))
                figures |= {f"figure-{number}.png": png for number, png in zip(numbers, panels, strict=True)}
                parts += ["\n".join(f"![Figure {number}](figure-{number}.png)" for number in numbers), prose(caption)]
            case Code(text):
                fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
                parts.append(f"{fence}\n{text}\n{fence}")
    return "\n\n".join(filter(None, parts)) + "\n", figures


def _link(entry: Entry) -> str:
    return f"{'  ' * (entry.heading.level - 2)}- [{escape(entry.heading.text)}](#{entry.anchor})"


def _table(table: Table) -> str:
    rule = ["---" if name in table.words else "---:" for name in table.header]
    body = [[prose(cell) for cell in row] for _, row in table.marked_rows()]
    return "\n".join(f"| {' | '.join(row)} |" for row in [[escape(name) for name in table.header], rule, *body])
