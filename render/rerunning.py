"""The command that repeats a run, and the software on which its numbers depend."""

import platform
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any

SCENARIO_FILE = "rerun.toml"

_version = cache(metadata.version)


def versions() -> dict[str, str]:
    packages = {name: _version(name) for name in ("ruinlab", "numpy", "scipy", "numba", "mpmath")}
    return packages | {"Python": platform.python_version()}


def flags(keywords: Mapping[str, Any]) -> list[str]:
    """The command line's words for these keywords."""
    words = []
    for name, value in keywords.items():
        for each in value if isinstance(value, list) else [value]:
            words += ["--" + name.replace("_", "-"), *([] if each is True else [_word(each)])]
    return words


def _word(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def command_line(words: Sequence[str]) -> str:
    """The command `ruinlab` with these words, quoted for this system's shell."""
    quote = _quoted_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(["ruinlab", *map(quote, words)])


def _quoted_for_windows(word: str) -> str:
    """cmd.exe knows only double quotes. subprocess.list2cmdline would leave & and ^ bare, for it to act on."""
    if re.fullmatch(r"[\w+=:,./\\-]+", word) and not word.endswith("\\"):
        return word
    # Backslashes count as escapes only before a quote, where they are doubled. So is a quote within the word.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
