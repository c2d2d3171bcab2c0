"""Keeps users' text as text in spreadsheets, plots and terminals."""

import re

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def one_line(text: str) -> str:
    """Without line breaks, terminal escapes or marks that reorder the display."""
    return _CONTROL.sub(" ", text)


def for_spreadsheet(text: str) -> str:
    """With a leading apostrophe where a spreadsheet would run the cell as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def for_plot(text: str) -> str:
    """With dollar signs escaped, so that matplotlib does not read them as math."""
    return one_line(text).replace("$", r"\$")


def for_xml(text: str) -> str:
    """On one line, and without the characters that no XML file may hold."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", one_line(text))
