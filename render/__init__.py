"""Reports of any kind: a document model, its HTML and Markdown forms, and the folder that holds them."""

from ruinlab.render.document import Banner, Block, Code, Document, Heading, Paragraph, Picture, Table, Tone
from ruinlab.render.style import report_style
from ruinlab.render.writing import check_writable, write_report

__all__ = [
    "Banner",
    "Block",
    "Code",
    "Document",
    "Heading",
    "Paragraph",
    "Picture",
    "Table",
    "Tone",
    "check_writable",
    "report_style",
    "write_report",
]
