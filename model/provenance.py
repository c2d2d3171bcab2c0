"""When a result was made, and the files that went into it."""

import os
from datetime import UTC, datetime
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.readers.files import Input

# Where a model, a line or a law keeps another.
_PARTS = ("line", "model", "claims", "waits", "components", "of", "whole", "body", "tail_law")


def now() -> str:
    """The time in UTC, as ISO 8601 writes it. SOURCE_DATE_EPOCH stands in for the clock, as in reproducible builds."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "").strip()
    try:
        moment = datetime.fromtimestamp(int(fixed), UTC) if fixed else datetime.now(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"SOURCE_DATE_EPOCH must be a whole number of seconds since 1970, not {checks.shown(fixed)}"
        ) from None
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def files_behind(item: Any) -> tuple[Input, ...]:
    """The claims files of a model, however deep in its lines and laws they lie."""
    if isinstance(item, tuple):
        return tuple(file for each in item for file in files_behind(each))
    own = getattr(item, "__dict__", {})
    return (*own.get("inputs", ()), *(file for name in _PARTS if own.get(name) for file in files_behind(own[name])))
