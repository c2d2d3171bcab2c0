"""Find the cells of text that has no delimiter: words between spaces, or the lines that a loop printed.

Between spaces, a heading of several words needs two spaces on each side. A loop's lines must all be worded alike.
"""

import re
from collections import Counter

from ruinlab.model.errors import InputError
from ruinlab.model.readers.numerals import is_estimate
from ruinlab.model.readers.sheet import Rows
from ruinlab.model.readers.table_names import Axes

_LONGEST_LINE = 500
_NUMBER = r"[-+−]?(?:MANTISSA|\d+\.?|inf(?:inity)?|∞|nan)(?:[ed][-+]?\d+| ?× ?10\^?[-−]?\d+)?(?: ?%)?"
_ESTIMATE = rf"(?i)(?<![\w.])((?>{_NUMBER})(?: ?(?:±|\+/-) ?{_NUMBER}| ?\({_NUMBER}\))?)(?!\w)"


def spaced_rows(text: str) -> Rows:
    """Split at spaces. A line with too many words is split at its wide gaps, if that gives the table's width."""
    lines = []
    # Between digits, a no-break space groups thousands.
    for line, row in enumerate(re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3})", " ", text).split("\n"), 1):
        words = _words(row)
        phrases = [_words(phrase) for phrase in re.split(r"\t|  ", row) if phrase.strip()]
        apart = len(words) > len(phrases) > 1 and all(sum(map(is_estimate, phrase)) < 2 for phrase in phrases)
        if any(map(str.strip, words)):
            lines.append((line, words, [" ".join(phrase) for phrase in phrases] if apart else words))
    widths = Counter(len(words) for _, words, _ in lines[:200] if sum(map(is_estimate, words)) > 1)
    widths.update(
        len(wide) for _, words, wide in lines[:200] if len(wide) < len(words) and sum(map(is_estimate, wide)) > 1
    )
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return [(line, wide if len(wide) == width else words) for line, words, wide in lines]


def _words(text: str) -> list[str]:
    """The spaces inside `u = 10`, `5 %` and `1.2 × 10^-5` divide nothing."""
    text = re.sub(r" (?=[=×\\%])|(?<=[=×\\]) ", "", re.sub("  +", " ", text))
    text = re.sub(r"(\w\([^() ]{1,20}[,;]) (?=[^() ]{1,20}\))", r"\1", text)
    text = re.sub(r" ?(±|\+/-) ?", r"\1", re.sub(r"(?<=[\d%]) (?=\(±?\d*[.,]\d[^() ]*\))", "", text))
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', text)]


def printed_by_a_loop(rows: Rows, delimiter: str, axes: Axes) -> Rows | None:
    """Lines such as `u=1 psi=0.65` as a long table, where the words before each number are its heading."""
    lines = [(line, delimiter.join(cells).removeprefix("[1] ")) for line, cells in rows]  # as R prints
    point = any(re.search(r"\d\.\d", text) for _, text in lines)
    mantissa = r"\d{1,3}(?:,\d{3})+\b(?:\.\d+)?|\d*\.\d+" if point else r"\d+,\d+"
    number = re.compile(_ESTIMATE.replace("MANTISSA", mantissa))
    named = [_named_numbers(text, number, axes) for _, text in lines]
    headings = Counter(tuple(name for name, _ in pairs) for pairs in named if len(pairs) > 1)
    header = max(headings, key=headings.__getitem__, default=())
    keys = [axes.named(name) for name in header]
    if not any(map(axes.is_axis, keys)) or all(keys) or len(set(header)) < len(header):
        return None
    if 2 * headings[header] <= headings.total():
        return None
    fits = [tuple(name for name, _ in pairs) == header for pairs in named]
    first = fits.index(True)
    # Rows such as `u=1 0.65` may stand under a header of their own.
    if "" in header and not (all(fits) and len(fits) > 1 and all(keys[:-1])):
        return None
    table = []
    for (line, text), pairs, fit in zip(lines, named, fits, strict=True):
        if not fit and any(name in header for name, _ in pairs):
            raise InputError(f"line {line} is not worded like line {lines[first][0]}. Print every value alike.")
        table.append((line, [number for _, number in pairs] if fit else [text]))
    return [*table[:first], (lines[first][0], [name or "value" for name in header]), *table[first:]]


def _named_numbers(text: str, number: re.Pattern[str], axes: Axes) -> list[tuple[str, str]]:
    def spelled_out(call: re.Match[str]) -> str:
        labels = axes.heading(call[0]).labels
        return "".join(f"{key}={at} " for key, at in labels.items()) + call[1] if labels else call[0]

    if len(text) > _LONGEST_LINE:
        return []
    parts = number.split(re.sub(r"(\w+)\([^()]+\)", spelled_out, re.sub(r"np\.float\d+\((.*?)\)", r"\1", text)))
    pairs = []
    for before, value in zip(parts[::2], parts[1::2], strict=False):
        words = [word for word in re.split(r"""[\s=:,;|{}'"≈→>-]+""", before) if word.strip("()[]")]
        ends = (" ".join(words[start:]) for start in range(len(words)))
        pairs.append((next(filter(axes.named, ends), " ".join(words)), value))
    return pairs
