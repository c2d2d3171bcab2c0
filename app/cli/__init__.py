"""The command line. Commands import the numerical code only when they run, so that --help answers at once."""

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


@click.group(
    cls=GuardedGroup,
    commands=[init, simulate, exact, validate, methods, fit, capital, stress],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="ruinlab", message="%(prog)s %(version)s")
def main() -> None:
    """Monte Carlo simulation and validation for insurance ruin theory.

    \b
    Exit status:
      0  done
      1  a discrepancy was found
      2  bad input
      3  a check was undecided, the accuracy was not reached, or the result is partial
      70 ruinlab itself failed
    """
