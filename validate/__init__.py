"""Statistical comparison of simulation with formulas, the literature suite, and report writing."""

from ruinlab.render import check_writable
from ruinlab.validate.comparing import compare_scenarios
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.from_python import compare
from ruinlab.validate.papers.suite import literature

__all__ = ["Comparison", "check_writable", "compare", "compare_scenarios", "literature"]
