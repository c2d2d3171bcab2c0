"""Split text whose cells stand between spaces."""

import re


def spaced_rows(text: str) -> list[tuple[int, list[str]]]:
    """Split at spaces, but for those inside `u = 10`, `5 %` and `1.2 × 10^-5`."""
    text = re.sub(r" (?=[=×\\%])|(?<=[=×\\]) ", "", re.sub("  +", " ", text))
    text = re.sub(r"(\w\([^() \n]{1,20}[,;]) (?=[^() \n]{1,20}\))", r"\1", text)
    text = re.sub(r" ?(±|\+/-) ?", r"\1", re.sub(r"(?<=[\d%]) (?=\(±?\d*[.,]\d[^() ]*\))", "", text))
    words = ([word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', line)] for line in text.split("\n"))
    return [(line, cells) for line, cells in enumerate(words, 1) if any(map(str.strip, cells))]
