"""How a report ends: the command that repeats it, and the software on which its numbers depend."""

import os
import platform
import re
import shlex
import sys
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

from ruinlab.model import InputError, Scenario
from ruinlab.model.scenario import MOST_BYTES, scenario_from_dict
from ruinlab.render.document import Block, Code, Heading, Paragraph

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
            words += ["--" + name.replace("_", "-"), *([] if each is True else [str(each)])]
    return words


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


def seen_from(folder: str | PathLike[str], file: Path) -> str:
    """The path to `file` for a command run in `folder`: relative, so that the two can be moved together."""
    try:
        path = os.path.relpath(file, Path(folder).resolve())
    except ValueError:
        # Windows has no relative path to another drive.
        return str(file)
    return os.path.join(".", path) if path.startswith("-") else path


def only_in_python(*scenarios: Scenario) -> list[Block]:
    """What a report says in place of its command, if a scenario would not come back from its file. Else nothing."""
    try:
        for scenario in scenarios:
            text = scenario.to_toml()
            if len(text) > MOST_BYTES:
                raise InputError("the model and the grid are too large for one")
            scenario_from_dict(tomllib.loads(text))
    except (InputError, TypeError) as error:
        return [Paragraph(f"Repeat the call in Python, since a scenario file cannot stand for it: {error}.")]
    return []


def in_the_folder(words: Sequence[str]) -> list[Block]:
    command = command_line([*words, "--out", "rerun"])
    return [Paragraph("To get the same numbers, run this in the report's folder:"), Code(command)]


def rerun_section(*blocks: Block) -> list[Block]:
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    return [Heading("To rerun it"), *blocks, Paragraph(f"{software}.", "Versions")]
