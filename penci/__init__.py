"""Confidence intervals after penalized regression.

    fit = penci.fit(X, y)
    penci.confint(fit).summary()

The names in `__all__` and the modules `penci.sklearn` and `penci.datasets` are the public
interface. Every other module is internal. Names load on first use, so that `import penci` costs
nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from penci._errors import InputError, PenciWarning

__version__ = "1.1.0"

_MODULES = ("datasets", "sklearn")
_HOMES = {
    "penalties.table": "AdaptiveLasso ElasticNet GroupLasso GroupMCP GroupSCAD Lasso Log MCP "
    "Ridge SCAD TransformedL1",
    "fitting.api": "fit path",
    "fitting.tuning.cross_validation": "CV",
    "fitting.results": "Fit",
    "fitting.paths": "Path",
    "design.survival": "Surv",
    "io.api": "read",
    "fitting.saved": "SavedFit load",
    "imputation.api": "impute",
    "imputation.missingness": "Missingness missingness",
    "inference.means.effects": "Effects effects",
    "inference.pool": "pool",
    "inference.means.predictions": "Predictions predictions",
    "inference.treatment.api": "treatment_effect",
    "inference.treatment.results": "TreatmentEffect",
    "performance.api": "validate",
    "performance.results": "Validation",
    "tables.api": "table",
    "report.journal": "Table",
    "inference.survival.curves": "Survival survival",
    "inference.survival.hazards": "HazardsTest hazards_test",
    "sampling.api": "sample",
    "sampling.density": "augmented_log_density sign_recovery",
    "sampling.draws": "Draws",
    "sampling.probability": "Probability",
    "sampling.tail": "tail_probability",
    "screening.api": "screen",
    "discovery.api": "discover",
    "discovery.results": "Discoveries",
    "screening.ranking": "Ranking",
    "inference.api": "confint",
    "inference.joint.bands": "Bands bands",
    "inference.core.intervals": "Intervals",
    "inference.joint.tests": "JointTest joint_test",
    "inference.mean_set.api": "MeanSet mean_set",
    "inference.joint.region": "Region region",
    "inference.split": "split_confint",
}

if TYPE_CHECKING:
    from penci import datasets as datasets
    from penci.design.survival import Surv
    from penci.discovery.api import discover
    from penci.discovery.results import Discoveries
    from penci.fitting.api import fit, path
    from penci.fitting.paths import Path
    from penci.fitting.results import Fit
    from penci.fitting.saved import SavedFit, load
    from penci.fitting.tuning.cross_validation import CV
    from penci.imputation.api import impute
    from penci.imputation.missingness import Missingness, missingness
    from penci.inference.api import confint
    from penci.inference.core.intervals import Intervals
    from penci.inference.joint.bands import Bands, bands
    from penci.inference.joint.region import Region, region
    from penci.inference.joint.tests import JointTest, joint_test
    from penci.inference.mean_set.api import MeanSet, mean_set
    from penci.inference.means.effects import Effects, effects
    from penci.inference.means.predictions import Predictions, predictions
    from penci.inference.pool import pool
    from penci.inference.split import split_confint
    from penci.inference.survival.curves import Survival, survival
    from penci.inference.survival.hazards import HazardsTest, hazards_test
    from penci.inference.treatment.api import treatment_effect
    from penci.inference.treatment.results import TreatmentEffect
    from penci.io.api import read
    from penci.penalties.adaptive import AdaptiveLasso
    from penci.penalties.elastic_net import ElasticNet
    from penci.penalties.group_lasso import GroupLasso
    from penci.penalties.group_mcp import GroupMCP
    from penci.penalties.group_scad import GroupSCAD
    from penci.penalties.lasso import Lasso
    from penci.penalties.log import Log
    from penci.penalties.mcp import MCP
    from penci.penalties.ridge import Ridge
    from penci.penalties.scad import SCAD
    from penci.penalties.transformed_l1 import TransformedL1
    from penci.performance.api import validate
    from penci.performance.results import Validation
    from penci.report.journal import Table
    from penci.sampling.api import sample
    from penci.sampling.density import augmented_log_density, sign_recovery
    from penci.sampling.draws import Draws
    from penci.sampling.probability import Probability
    from penci.sampling.tail import tail_probability
    from penci.screening.api import screen
    from penci.screening.ranking import Ranking
    from penci.tables.api import table

__all__ = [
    "CV",
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "Bands",
    "Discoveries",
    "Draws",
    "Effects",
    "ElasticNet",
    "Fit",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "HazardsTest",
    "InputError",
    "Intervals",
    "JointTest",
    "Lasso",
    "Log",
    "MeanSet",
    "Missingness",
    "Path",
    "PenciWarning",
    "Predictions",
    "Probability",
    "Ranking",
    "Region",
    "Ridge",
    "SavedFit",
    "Surv",
    "Survival",
    "Table",
    "TransformedL1",
    "TreatmentEffect",
    "Validation",
    "augmented_log_density",
    "bands",
    "confint",
    "discover",
    "effects",
    "fit",
    "hazards_test",
    "impute",
    "joint_test",
    "load",
    "mean_set",
    "missingness",
    "path",
    "pool",
    "predictions",
    "read",
    "region",
    "sample",
    "screen",
    "sign_recovery",
    "split_confint",
    "survival",
    "table",
    "tail_probability",
    "treatment_effect",
    "validate",
]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"penci.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_import_module(f"penci.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'penci' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
