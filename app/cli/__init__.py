"""The command line. Commands import the numerical code only when they run, so that --help answers at once."""

import atexit
import gc
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import click

from ruinlab import __version__
from ruinlab.cli.capital import capital
from ruinlab.cli.exact import exact
from ruinlab.cli.failures import GuardedGroup
from ruinlab.cli.fit import fit
from ruinlab.cli.init import init
from ruinlab.cli.methods import methods
from ruinlab.cli.simulate import simulate
from ruinlab.cli.stress import stress
from ruinlab.cli.validate import validate

_STATUSES = """\b
Exit status:
  0    done
  1    a discrepancy was found
  2    bad input, or a request that cannot be computed well
  3    an undecided check, an accuracy not reached, or a partial result
  70   ruinlab itself failed, or could not write its output
  130  interrupted, with no result
"""
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


class _Commands(GuardedGroup):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of use, which tells a newcomer more than the alphabet does."""
        return list(self.commands)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The libraries load very many lasting objects. Searching them for garbage, as they load and at exit, is slow."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        # This pair marks every object as old. Otherwise the usual threshold would set off a search of them all.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*before)


@contextmanager
def _starting_no_blas_threads() -> Iterator[None]:
    """OpenBLAS starts its threads as it loads. They would never be used, and they slow the imports as they wait."""
    unset = _BLAS_THREADS not in os.environ
    os.environ.setdefault(_BLAS_THREADS, "1")
    try:
        yield
    finally:
        if unset:
            del os.environ[_BLAS_THREADS]


def _sharing(command: click.Command, options: dict[str, Any]) -> AbstractContextManager[None]:
    """Lets a report use the command's cores. Some commands write one only if asked."""
    if command in (simulate, exact, capital, methods) and options.get("out") is None:
        return nullcontext()
    from ruinlab.render.sharing import for_a_command

    return for_a_command(options.get("jobs"))


def _computing(command: click.Command) -> click.Command:
    """The command, with BLAS on one thread. The import waits until it runs, so that its --help does not."""
    work = command.callback
    assert work

    def callback(**options: Any) -> Any:
        with _collecting_seldom():
            with _starting_no_blas_threads():
                from ruinlab.model.provenance import now
                from ruinlab.model.readers.files import recording
                from ruinlab.model.threads import one_blas_thread

            now()  # A bad SOURCE_DATE_EPOCH must show before the work, not after it.
            with one_blas_thread(), recording(), _sharing(command, options):
                return work(**options)

    command.callback = callback
    return command


@click.group(
    cls=_Commands,
    commands=[init, *map(_computing, [simulate, exact, validate, methods, fit, capital, stress])],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
    epilog=_STATUSES,
)
@click.version_option(__version__, prog_name="ruinlab", message="%(prog)s %(version)s")
def main() -> None:
    """Monte Carlo simulation and validation for insurance ruin theory.

    A scenario is a TOML file that describes a book of business and what you want to know about it. To start:

    \b
      ruinlab init book.toml        write a scenario to edit
      ruinlab simulate book.toml    estimate its probabilities of ruin
      ruinlab COMMAND --help        see a command's options
    """
