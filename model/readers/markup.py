"""The cells of a LaTeX or Markdown table, as plain text."""

import html
import re
import unicodedata

from ruinlab.model.errors import InputError

Rows = list[tuple[int, list[str]]]

_MOST_SPAN = 1000
_LONGEST = 2000
# A group in braces, with two more levels inside it.
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_OPTION = r"(?:\[[^\]]*\])?"
_BEGIN = re.compile(
    rf"\\begin\{{(?:tabular[*xy]\}}\s*{_GROUP}|(?:tabular|longtable|array|tblr)\}})\s*{_OPTION}\s*{_GROUP}"
)
_END = re.compile(r"\\end\{(?:tabular[*xy]?|longtable|array|tblr)\}")
_ROW_END = re.compile(rf"\\\\\*?{_OPTION}|\\tabularnewline\b|\\cr\b")
_UNSEEN = re.compile(
    rf"\\(?:toprule|midrule|bottomrule|addlinespace|hline|hdashline|end(?:first)?head|end(?:last)?foot)\b{_OPTION}"
    rf"|\\(?:specialrule{_GROUP}|rule{_OPTION}){_GROUP}{_GROUP}"
    rf"|\\(?:cmidrule|cline|hhline|noalign|rowcolor|cellcolor|color|textcolor|[hv]?phantom|[hv]space\*?|label|caption"
    rf"|footnote|tnote|cite[pt]?){_OPTION}(?:\([lr]*\))?{_GROUP}"
)
_SPAN = re.compile(rf"\\multicolumn\s*\{{\s*(\d{{1,9}})\s*\}}\s*{_GROUP}")
_MULTIROW = re.compile(rf"\\multirow{_OPTION}\s*\{{\s*(-?\d{{1,4}})\s*\}}{_OPTION}\s*(?:\*|{_GROUP}){_OPTION}")
_DIAGONAL = re.compile(rf"\\(?:diagbox|backslashbox){_OPTION}{_GROUP}{_GROUP}")
_FRACTION = re.compile(rf"\\[dt]?frac{_GROUP}{_GROUP}")
_STYLE = re.compile(
    r"\\(?:text(?:bf|it|rm|sf|tt|sc|normal)?|math(?:bf|it|rm|sf|cal)|boldsymbol|bm|emph|underline|mbox|num|tablenum"
    r"|ensuremath|operatorname|makecell|thead|shortstack|bf|it|rm|bfseries|itshape|small|footnotesize|scriptsize"
    rf"|centering|displaystyle|left|right|big|Big|q?quad|strut)(?![a-zA-Z]){_OPTION}|\\[,;:!()]|\$"
)
_SYMBOLS = {"times": "×", "cdot": "·", "infty": "∞", "pm": "±", "backslash": "\\", "setminus": "\\"}
_SYMBOLS |= {"textbackslash": "\\", "textendash": "–", "textemdash": "—", "lambda": "λ", "Lambda": "Λ"}
_RULE = re.compile(r"[ \t]*\|?(?:[ \t]*:?-+:?[ \t]*[|+])+(?:[ \t]*:?-+:?)?[ \t]*")


def marked_up_rows(text: str) -> Rows | None:
    """The rows of the LaTeX or Markdown table in `text`, with their line numbers, or None if there is none."""
    if "\\begin{tabular" in text or ("\\\\" in text and re.search(r"(?m)&[^&\n]*\\\\(?:\s*$|\s*[\\%\[])", text)):
        return _latex(text)
    if "-|" in text.replace(" ", "").replace(":", "") or "|-" in text.replace(" ", "").replace(":", ""):
        return _markdown(text.split("\n"))
    return None


def _latex(text: str) -> Rows:
    def blank(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n")

    text = re.sub(r"(?<!\\)%.*", "", text)
    begins = list(_BEGIN.finditer(text))
    if len(begins) > 1:
        raise InputError(f"there are {len(begins)} LaTeX tables here. Keep one table to a file.")
    start = begins[0].end() if begins else 0
    line, body = 1 + text.count("\n", 0, start), _UNSEEN.sub(blank, _END.split(text[start:])[0])
    # A break inside a cell ends no row.
    body = re.sub(rf"\\(?:makecell|thead|shortstack){_OPTION}{_GROUP}", lambda m: m[0].replace("\\\\", " "), body)
    rows: Rows = []
    for row in _ROW_END.split(body):
        cells: list[str] = []
        for cell in re.split(r"(?<!\\)&", row):
            span, upward = _SPAN.search(cell), _MULTIROW.search(cell)
            shown = plain_text(_MULTIROW.sub("", _SPAN.sub("", cell)))
            # A negative \multirow is typed in the last of its rows.
            for _, earlier in rows[int(upward[1]) + 1 :] if upward and int(upward[1]) < -1 else ():
                if len(earlier) > len(cells) and not earlier[len(cells)]:
                    earlier[len(cells)] = shown
            cells += [shown, *[""] * (min(int(span[1]), _MOST_SPAN) - 1 if span else 0)]
        if any(cells):
            rows.append((line + row[: len(row) - len(row.lstrip())].count("\n"), cells))
        line += row.count("\n")
    if begins and re.search(r"@\{[.,]\}", begins[0][0]):
        raise InputError("this table splits each number at its decimal mark. Put each number in one cell.")
    return rows


def _markdown(lines: list[str]) -> Rows | None:
    rules = {n for n, line in enumerate(lines, 1) if "|" in line and len(line) < _LONGEST and _RULE.fullmatch(line)}
    if not rules:
        return None
    rows = []
    for n, line in enumerate(lines, 1):
        if n not in rules:
            cells = re.split(r"(?<!\\)\|", line.strip().removeprefix("|").removesuffix("|"))
            cells = [
                re.sub(r"<sup>([-−+]?\d+)</sup>", r"^{\1}", cell.replace("\\\\", "\\backslash ")) for cell in cells
            ]
            cells = [re.sub(r"\*\*(?![-+]\d)|`|</?(?:b|i|sub|em|strong)>", "", html.unescape(c)) for c in cells]
            rows.append((n, [plain_text(re.sub(r"^([*_]+)(.+?)\1$", r"\2", cell.strip())) for cell in cells]))
    return [(n, cells) for n, cells in rows if any(cells)]


def plain_text(cell: str) -> str:
    """What a cell of LaTeX prints: `$1.2 \\times 10^{-3}$` is `1.2 × 10^-3`."""
    if len(cell) > _LONGEST:
        return cell.strip()
    cell = _FRACTION.sub(r"\1/\2", _DIAGONAL.sub(r"\1\\backslash \2", cell))
    cell = _STYLE.sub("", re.sub(r"(?<! )\\ |~", " ", cell))
    cell = re.sub(r"\\([%&_#|])", r"\1", re.sub(r"\^\{?(?:\*+|\\ast|\\d?dagger)\}?", "", cell))
    cell = re.sub(r"\\([a-zA-Z]+)", _symbol, cell).replace("{", "").replace("}", "")
    return re.sub(r"10 ?\^ ?([-+−]?) ?", r"10^\1", " ".join(cell.split()))


def _symbol(command: re.Match[str]) -> str:
    name = command[1]
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    try:
        return unicodedata.lookup(
            f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.removeprefix('var')}"
        )
    except KeyError:
        return command[0]
