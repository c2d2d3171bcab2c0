"""Scenario files: a model, a grid, settings and stress tests, in TOML. Reading one never runs code."""

from __future__ import annotations

import codecs
import inspect
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from ruinlab.model import checks, display
from ruinlab.model.errors import InputError
from ruinlab.model.grid import Grid
from ruinlab.model.printing import amount
from ruinlab.model.provenance import files_behind
from ruinlab.model.readers.files import Input, read_bytes, recording
from ruinlab.model.result import Result
from ruinlab.model.risk_model import RiskModel, facts
from ruinlab.model.settings import Settings
from ruinlab.model.shocks import Shock, Sweep, as_shocks, as_sweep, check_names
from ruinlab.model.text import one_line

MOST_BYTES = 10_000_000
MOST_NESTING = 20
LABELS = ("title", "currency", "author")
_MOST_LISTED = 12
Found = TypeVar("Found", bound=Result)


@dataclass(frozen=True, repr=False)
class Scenario:
    """What a scenario file holds. `load_scenario` reads one, and `fit` makes one.

    Parameters
    ----------
    model : RiskModel
        The [model] table.
    grid : Grid
        The [grid] table: what to compute, and where. Its `to_dict()` gives keywords for `simulate` and `exact`.
    settings : Settings, optional
        The [simulation] table. Its `to_dict()` gives keywords for `simulate`.
    title : str, default ""
        The heading of its reports.
    path : pathlib.Path, optional
        The file from which it was read.
    shocks : tuple of Shock, optional
        The [[shock]] tables, for `stress`. None if it names none, which asks for the standard ones.
    sweep : dict, optional
        The [sweep] table, for `stress`.
    caveats : tuple of str, optional
        Sentences on the model's limits, which are repeated beside its results.
    currency : str, default ""
        The unit of its amounts, such as "EUR" or "EUR m", for its reports. Nothing is converted.
    author : str, default ""
        Who answers for it, for its reports.
    files : tuple, optional
        The `name` and `sha256` of the file from which it was read.

    Notes
    -----
    Each parameter is also an attribute.

    Examples
    --------
    >>> import ruinlab as rl
    >>> from ruinlab.model import Grid
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> scenario = rl.Scenario(model, Grid(u=[0, 10], t="inf"), title="Motor", caveats=("No storms.",))
    >>> print(rl.exact(scenario.model, **scenario.grid.to_dict())["value"].round(4))
    [0.8    0.2943]
    """

    model: RiskModel
    grid: Grid
    settings: Settings = field(default_factory=Settings)
    title: str = ""
    path: Path | None = None
    shocks: tuple[Shock, ...] | None = None
    sweep: Sweep = field(default_factory=dict)
    caveats: tuple[str, ...] = ()
    currency: str = ""
    author: str = ""
    files: tuple[Input, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        checks.text("title", self.title)
        for name in ("currency", "author"):
            vars(self)[name] = one_line(checks.text(name, getattr(self, name))).strip()

    def _labelled(self, **labels: str | None) -> Scenario:
        """With the `title`, `currency` and `author` that a call of `write` gives. None leaves one as it is."""
        given: dict[str, Any] = {name: text for name, text in labels.items() if text is not None}
        return replace(self, **given)

    def _inputs(self) -> tuple[Input, ...]:
        return (*self.files, *files_behind(self.model))

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain data.

        Returns
        -------
        dict
            The keys and tables of its file.

        Examples
        --------
        >>> import ruinlab as rl
        >>> from ruinlab.model import Grid
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> scenario = rl.Scenario(model, Grid(u=[0, 10], t="inf"), title="Motor", caveats=("No storms.",))
        >>> list(scenario.to_dict())
        ['title', 'caveats', 'model', 'grid', 'simulation']
        """
        tables = {"model": self.model.to_dict(), "grid": self.grid.to_dict(), "simulation": self.settings.to_dict()}
        shocks = {} if self.shocks is None else {"shock": [shock.to_dict() for shock in self.shocks]}
        sweep = {"sweep": {key: list(values) for key, values in self.sweep.items()}} if self.sweep else {}
        caveats = {"caveats": list(self.caveats)} if self.caveats else {}
        labels = {name: text for name in LABELS if (text := getattr(self, name))}
        return labels | caveats | tables | shocks | sweep

    def with_caveats(self, result: Found) -> Found:
        """Attach this scenario's caveats, and the files that it came from, to a result.

        Parameters
        ----------
        result : Result
            One computed for this scenario.

        Returns
        -------
        Result
            The same rows, with any caveats in `info`, and the files in `inputs`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> from ruinlab.model import Grid
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> scenario = rl.Scenario(model, Grid(u=[0, 10], t="inf"), title="Motor", caveats=("No storms.",))
        >>> scenario.with_caveats(rl.exact(model, u=0, t="inf")).info["caveats"]
        ['No storms.']
        """
        result = result._with_inputs(self._inputs())
        return replace(result, info=result.info | {"caveats": list(self.caveats)}) if self.caveats else result

    def to_toml(self) -> str:
        """The scenario as a file.

        Returns
        -------
        str
            TOML, for `load_scenario` and the command line. It cannot hold a Python function or class.

        Examples
        --------
        >>> import ruinlab as rl
        >>> from ruinlab.model import Grid
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> scenario = rl.Scenario(model, Grid(u=[0, 10], t="inf"), title="Motor", caveats=("No storms.",))
        >>> print(scenario.to_toml().splitlines()[0])
        title = "Motor"
        """
        tables = self.to_dict()
        if self.grid.penalty.function:
            # Reading this back says that the function is missing.
            tables["grid"]["penalty"] = str(self.grid.penalty)
        return tomli_w.dumps(tables)

    def __repr__(self) -> str:
        return display.plain_card(*self._card())

    def _repr_html_(self) -> str:
        return display.card(*self._card())

    def _card(self) -> tuple[str, dict[str, str]]:
        asked = self.grid.to_dict() | self.settings.to_dict()
        asked |= {"shocks": [shock.name for shock in self.shocks or ()], "caveats": " ".join(self.caveats)}
        asked |= {f"sweep of {key}": list(values) for key, values in self.sweep.items()}
        lines = {key: str(value) if key == "seed" else _brief(value) for key, value in asked.items()}
        heading = f"Scenario: {self.title}" if self.title else "Scenario"
        return heading, facts(self.model) | {key: line for key, line in lines.items() if line}


def _brief(value: Any) -> str:
    if not isinstance(value, list):
        return amount(value) if isinstance(value, int | float) else str(value)
    if len(value) > _MOST_LISTED:
        return f"{_brief(value[:3])}; ...; {_brief(value[-1])} ({len(value):,} in all)"
    # Commas would be lost among those of the amounts.
    return "; ".join(map(_brief, value))


def load_scenario(path: str | PathLike[str], *, axes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file. Reading one never runs code.

    Parameters
    ----------
    path : str or path
        A TOML file, such as `ruinlab init` writes.
    axes : dict, optional
        Values of u, t or y that take the place of those in [grid], which may then be absent.

    Returns
    -------
    Scenario
        Its `model`, `grid` and `settings`, and any shocks and sweep.

    Raises
    ------
    InputError
        If the file cannot be read or is not valid. The message names the table and the key.

    Examples
    --------
    >>> import pathlib, tempfile, ruinlab as rl
    >>> text = '''
    ... [model]
    ... loading = 0.25
    ... claim_rate = 2
    ... claims = {law = "exponential", mean = 2}
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "book.toml")
    ...     _ = file.write_text(text)
    ...     scenario = rl.load_scenario(file, axes={"u": [0, 10], "t": 1})
    >>> scenario.model.premium
    5.0
    """
    file = Path(path)
    with recording() as read:
        data = read_bytes(file, most=MOST_BYTES)
    with checks.within(str(file)):
        try:
            tables = tomllib.loads(_decode(data).replace("\r\n", "\n").replace("\r", "\n"))
        except (ValueError, RecursionError) as error:
            hint = "; it holds no-break spaces, which TOML does not take for spaces" if b"\xc2\xa0" in data else ""
            raise InputError(f"this is not valid TOML: {error}{hint}") from None
        if axes is not None:
            tables["grid"] = checks.table("[grid]", tables.get("grid", {})) | dict(axes)
        return replace(scenario_from_dict(tables, file), files=tuple(read))


def scenario_from_dict(tables: dict[str, Any], path: Path | None = None) -> Scenario:
    checks.table("the scenario", tables, (*LABELS, "caveats", "model", "grid", "simulation", "shock", "sweep"))
    for name in ("model", "grid"):
        if name not in tables:
            raise InputError(f"the [{name}] table is missing; `ruinlab init` writes a scenario to start from")
    folder = Path() if path is None else path.parent
    model = _with_files_in(folder, checks.table("[model]", tables["model"]))
    if "line" in model:
        model["line"] = [_with_files_in(folder, line) for line in checks.listed(model["line"])]
    scenario = Scenario(
        model=_build(RiskModel, "model", model),
        grid=_build(Grid, "grid", tables["grid"]),
        settings=_build(Settings, "simulation", tables.get("simulation", {})),
        **{name: tables.get(name, "") for name in LABELS},
        path=path,
        shocks=as_shocks(tables["shock"]) if "shock" in tables else None,
        sweep=as_sweep(tables.get("sweep", {})),
        caveats=as_caveats(tables.get("caveats", ())),
    )
    check_names(scenario.model, scenario.shocks, scenario.sweep)
    return scenario


def as_caveats(given: Any) -> tuple[str, ...]:
    """One sentence or a list of them, each on one line."""
    texts = (checks.text("each caveat", text) for text in (given if isinstance(given, list | tuple) else [given]))
    return tuple(one_line(text).strip() for text in texts if text.strip())


def _build(kind: Any, name: str, table: Any) -> Any:
    keys = checks.table(f"[{name}]", table, inspect.signature(kind).parameters)
    with checks.within(f"[{name}]"):
        return kind(**keys)


def _with_files_in(folder: Path, table: Any) -> Any:
    """The table of a model or a line, with its laws' files found from the scenario's folder."""
    if not isinstance(table, dict):
        return table
    return table | {key: _anchored(table[key], folder) for key in ("claims", "waits") if key in table}


def _anchored(table: Any, folder: Path, mixtures: int = 0) -> Any:
    """The same law, with each `file` made relative to the scenario's folder."""
    if mixtures > MOST_NESTING:
        raise InputError(
            f"laws or mixtures are nested deeper than the limit of {MOST_NESTING}; write them as one mixture"
        )
    if not isinstance(table, dict):
        return table
    table = dict(table)
    if "file" in table:
        table["file"] = folder / checks.text("file", table["file"])
    if isinstance(table.get("components"), list):
        table["components"] = [_anchored(law, folder, mixtures + 1) for law in table["components"]]
    for key in table.keys() & {"of", "body", "tail"}:
        table[key] = _anchored(table[key], folder, mixtures + 1)
    return table


def _decode(data: bytes) -> str:
    """TOML is UTF-8, but Windows editors also save it with a byte-order mark, as UTF-16, or in code page 1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Western text has few such bytes in a row. A run of them is some other code page, which would come out garbled.
        if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xf4][\x80-\xbf]", data):
            raise InputError("its encoding is not recognised; save it as UTF-8") from None
        return data.decode("cp1252")
