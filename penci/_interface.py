"""All that `r_bridge` and `validation` may use of penci's insides.

They ship with penci, so this is no promise to users. It is a list for contributors: whatever is
not here can be changed without looking outside the package. import-linter enforces it.
"""

from pathlib import Path as FilePath
from typing import TYPE_CHECKING

from penci._errors import (
    Doubt,
    check_choice,
    check_count,
    check_flag,
    check_number,
    counted,
    listing,
    suggestion,
    warn,
)
from penci._memory import require_memory
from penci._parallel import parallel_map
from penci._types import Array, Data, MethodName, PenaltyName, ScreenerName, TargetName
from penci.design.build import build_design
from penci.design.design import Design
from penci.design.encoding import FrameEncoder
from penci.design.names import Names
from penci.design.stacked import StackedDesign, stack
from penci.families.table import FamilyName, as_family
from penci.families.times import EVENT, START, STOP, STRATUM
from penci.fitting import describe
from penci.fitting.api import prepare
from penci.fitting.first_stage import first_stage
from penci.fitting.model import Model
from penci.fitting.paths import Path, make_path
from penci.fitting.results import Fit, make_fit
from penci.fitting.tuning.rules import Choice, check_lams, default_path
from penci.inference.mean_set import stein
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty
from penci.penalties.table import as_penalty
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result
from penci.sampling import tail
from penci.sampling.setting import make_setting
from penci.sampling.trial import Component
from penci.screening.ranking import make_ranking
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem, Solution

if TYPE_CHECKING:
    from penci.io.formats.r.values import RValue as RValue

__all__ = [
    "EVENT",
    "START",
    "STOP",
    "STRATUM",
    "Array",
    "Choice",
    "Component",
    "Data",
    "Design",
    "Doubt",
    "FamilyName",
    "FrameEncoder",
    "MethodName",
    "Model",
    "Names",
    "Page",
    "PathSolver",
    "PenaltyName",
    "Problem",
    "Result",
    "ScreenerName",
    "Solution",
    "StackedDesign",
    "TargetName",
    "as_family",
    "as_penalty",
    "build_design",
    "check_choice",
    "check_count",
    "check_flag",
    "check_lams",
    "check_number",
    "counted",
    "default_path",
    "describe",
    "first_stage",
    "kernel_of",
    "label_of",
    "listing",
    "make_fit",
    "make_path",
    "make_ranking",
    "make_setting",
    "model_of",
    "parallel_map",
    "plots",
    "prepare",
    "read_r_value",
    "require_memory",
    "solutions_of",
    "stack",
    "stein",
    "suggestion",
    "tail",
    "warn",
]


def model_of(result: Fit | Path) -> Model:
    """The data, options and solver's problem behind a result."""
    return result._model


def solutions_of(path: Path) -> tuple[Solution, ...]:
    """A path's solutions, on the solver's scale."""
    return tuple(path._solutions)


def kernel_of(penalty: Penalty) -> PenaltyKernel:
    """A penalty's formulas."""
    return penalty._kernel


def label_of(penalty: Penalty) -> str:
    """A penalty's name and parameters, in words."""
    return penalty._label


def read_r_value(source: FilePath | bytes) -> "RValue":
    """The object in an rds file or in R's serialized bytes. The parser is slow to import."""
    from penci.io.formats.r.values import read_value

    return read_value(source)
