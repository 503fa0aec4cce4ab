"""The simulated problems on which penci is set against its references."""

import hashlib
import itertools
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

import penci
from penci._interface import Array, FamilyName, Model, PathSolver, label_of, prepare

FAMILIES = ("gaussian", "binomial", "poisson")
SHAPES = {"tall": (150, 10), "wide": (60, 90), "single": (40, 1)}
PENALTIES = {
    "lasso": penci.Lasso(),
    "enet": penci.ElasticNet(0.4),
    "mcp": penci.MCP(),
    "mcp8": penci.MCP(8),
    "scad": penci.SCAD(),
    "ridge": penci.Ridge(),
    "across": penci.GroupLasso(),
    "group": penci.GroupLasso(orthonormal=True),
    "group-mcp": penci.GroupMCP(),
    "group-scad": penci.GroupSCAD(),
}
_SETTINGS: dict[str, dict[str, Any]] = {"negbin": {"dispersion": 0.5}, "cox": {"ties": "breslow"}}
N_LAMS, N_FOLDS = 40, 5

#: Inputs are rounded to this many decimals, so every platform simulates the very same numbers.
_DECIMALS = 5


@dataclass(frozen=True)
class Case:
    """One problem. Its seed comes from its name, so adding a case changes no other.

    Attributes:
        task: "path", "cv" (with folds that both sides share) or "screen".
        rho: The correlation of neighbouring columns.
        twists: Departures from a plain fit, joined by "+". See `inputs`.
    """

    package: str
    task: str
    family: FamilyName
    penalty: str
    shape: str
    rho: float
    twists: str = "plain"

    @property
    def name(self) -> str:
        return f"{self.task}/{self.family}/{self.penalty}/{self.shape}/{self.rho}/{self.twists}"

    @property
    def seed(self) -> int:
        return zlib.crc32(f"{self.package}/{self.name}".encode())

    @cached_property
    def inputs(self) -> tuple[Any, Any, dict[str, Any]]:
        """X, y and the options of `penci.path`."""
        # NumPy promises never to change this generator's streams, and not those of the newer one.
        random = np.random.RandomState(self.seed)
        (n, p), twists = SHAPES[self.shape], self.twists.split("+")
        X = random.standard_normal((n, p))
        for j in range(1, p):
            X[:, j] = self.rho * X[:, j - 1] + np.sqrt(1 - self.rho**2) * X[:, j]
        if "sparse" in twists:
            X *= random.random_sample((n, p)) < 0.3
        offset = _rounded(random.normal(0, 0.4, n))
        eta = 0.3 + X[:, :7:3] @ np.array([0.8, -0.6, 0.4])[:p] + offset * ("offset" in twists)
        y = _response(self.family, eta, twists, random)
        if "units" in twists:
            X = (X + random.normal(0, 2, p)) * 10 ** random.uniform(-1, 1.5, p)
        if "constant" in twists:
            X[:, -1] = 3.0
        factor = _rounded(random.uniform(0.5, 2.5, p))
        factor[1:3] = [0.0, np.inf][: p - 1]

        options: dict[str, Any] = {"family": self.family, "penalty": PENALTIES[self.penalty]}
        if self.package == "grpreg":
            labels = np.arange(p + 3 * ("categories" in twists)) // 3
            options["penalty"] = replace(options["penalty"], groups=labels)
        options |= _SETTINGS.get(self.family, {})
        for twist, option, value in (
            ("weights", "weights", _rounded(random.uniform(0.2, 3, n))),
            ("offset", "offset", offset),
            ("factors", "penalty_factor", factor),
            ("keep", "keep", [0, p - 1]),
            ("raw", "standardize", False),
            ("origin", "intercept", False),
            ("strata", "strata", np.arange(n) % 3),
            ("positive", "lower", 0.0),
            ("box", "lower", -0.2),
            ("box", "upper", np.where(np.arange(p) % 2, np.inf, 0.3)),
            ("relaxed", "relax", 0.25),
        ):
            if twist in twists:
                options[option] = value
        data: Any = _rounded(X)
        if "categories" in twists:
            data = pd.DataFrame(data).assign(site=random.choice(list("abcd"), n))
        return sparse.csc_array(data) if "sparse" in twists else data, y, options

    @cached_property
    def model(self) -> Model:
        X, y, options = self.inputs
        return prepare(X, y, n_jobs=1, **options)

    @cached_property
    def lams(self) -> Array:
        """From just above the first entry, down to short of where a wide GLM would separate."""
        saturates = self.family != "gaussian" and not self.model.problem.penalty.convex
        last = 0.01 if self.shape != "wide" else 0.3 if saturates else 0.05
        if self.shape == "wide" and (self.family == "cox" or self.package == "grpreg"):
            last = 0.5 if saturates else 0.2  # these separate sooner, and R is slow near there
        last *= 1 if self.model.problem.penalty.selects else 1e-2
        lams = PathSolver(self.model.problem).lam_max * np.geomspace(1.02, last, N_LAMS)
        return np.array([float(f"{lam:.3g}") for lam in lams])

    @property
    def folds(self) -> Array:
        """Fold labels from 1. The sizes differ, so that a wrong weighting of the folds shows."""
        n = SHAPES[self.shape][0]
        return np.arange(n) % (N_FOLDS + 1) % N_FOLDS + 1

    @cached_property
    def checksum(self) -> str:
        """A digest of everything that a reference is given."""
        design, options = self.model.design, self.model.options
        design = design.base
        X = design.X.toarray() if sparse.issparse(design.X) else design.X
        weights = design.weights * design.weighting.total
        digest = hashlib.sha256(label_of(options.penalty).encode())
        flags = [options.standardize, design.intercept]
        for part in (X, design.y, weights, design.offset, options.factor, flags, self.folds):
            digest.update(_rounded(np.asarray(part, float)).astype("<f8").tobytes())
        digest.update(self.lams.astype("<f8").tobytes())
        return digest.hexdigest()[:12]


def _rounded(values: Array) -> Array:
    return values.round(_DECIMALS) + 0.0  # the sum turns -0 into 0


def _response(family: str, eta: Array, twists: list[str], random: np.random.RandomState) -> Any:
    if "several" in twists:
        return _rounded(np.outer(eta, [1, -2, 0.5]) + random.standard_normal((eta.size, 3)))
    if family == "multinomial":
        return np.argmax(np.outer(eta, [0, 1, -0.7]) + random.gumbel(size=(eta.size, 3)), axis=1)
    if family == "cox":
        time, end = random.exponential(np.exp(-eta)), random.exponential(2, eta.size)
        stop = (
            np.minimum(time, end).round(1) + 0.1
            if "ties" in twists
            else 1.0 + np.minimum(time, end).argsort().argsort()
        )
        start = _rounded(stop * random.uniform(0, 0.8, eta.size)) if "start" in twists else None
        return penci.Surv(_rounded(stop), time <= end, start)
    if family in ("negbin", "gamma"):
        amounts = _rounded(random.gamma(2, np.exp(0.7 * eta) / 2)) + 1e-5
        return amounts if family == "gamma" else 1.0 * random.poisson(amounts)
    if family == "gaussian":
        return _rounded(3 * (eta + random.standard_normal(eta.size)))
    if family == "binomial":
        return 1.0 * (random.random_sample(eta.size) < expit(eta))
    return 1.0 * random.poisson(_rounded(np.exp(0.7 * eta)))


def cases() -> list[Case]:
    """Every combination within each block below."""
    convex, concave, both = ["lasso", "enet"], ["mcp", "scad"], ["tall", "wide"]
    everything = "weights+offset+factors+units"
    glmnet_twists = [
        "weights",
        "offset",
        "factors",
        "units",
        "raw+units",
        "origin",
        "sparse+weights",
        "categories+keep",
        everything,
    ]
    cox_twists = ["ties", "ties+weights+offset", "factors+units", "strata+ties", "start+ties"]
    stacked_twists = ["plain", "weights+units", "sparse", "keep"]
    ncvreg_twists = ["factors", "units+constant", "categories+keep"]
    blocks: list[tuple[str, str, Any, Any, Any, Any, Any]] = [
        ("glmnet", "path", FAMILIES, convex, both, [0.0, 0.9], ["plain"]),
        ("glmnet", "path", FAMILIES, convex, both, [0.5], glmnet_twists),
        ("glmnet", "path", FAMILIES, convex, ["single"], [0.0], ["weights"]),
        ("glmnet", "cv", FAMILIES, ["lasso"], both, [0.5], ["plain", everything]),
        ("glmnet", "cv", FAMILIES[1:], ["enet"], ["tall"], [0.5], ["weights"]),
        ("ncvreg", "path", FAMILIES, [*concave, "lasso"], both, [0.0, 0.5, 0.9], ["plain"]),
        ("ncvreg", "path", FAMILIES, concave, both, [0.5], ncvreg_twists),
        ("ncvreg", "path", FAMILIES, concave, ["single"], [0.0], ["plain"]),
        ("ncvreg", "path", ["gaussian"], ["enet"], both, [0.5], ["factors"]),
        # With this gamma every fold's problem is convex, so the curves must be equal.
        ("ncvreg", "cv", FAMILIES, ["mcp8"], ["tall"], [0.0], ["plain", "factors"]),
        ("glmnet", "path", ["cox"], convex, both, [0.5], ["plain", *cox_twists]),
        ("glmnet", "cv", ["multinomial"], ["lasso"], ["tall"], [0.5], ["plain"]),
        ("glmnet", "path", ["multinomial"], [*convex, "across"], both, [0.5], stacked_twists),
        (
            "glmnet",
            "path",
            ["gaussian"],
            convex,
            both,
            [0.5],
            [f"several+{t}" for t in stacked_twists],
        ),
        ("glmnet", "path", ["negbin"], convex, both, [0.5], glmnet_twists[:4]),
        # On wide data, glmnet's own iteration for a gamma elastic net does not converge.
        ("glmnet", "path", ["gamma"], convex, ["tall"], [0.5], glmnet_twists[:4]),
        (
            "glmnet",
            "path",
            FAMILIES,
            ["ridge"],
            both,
            [0.5],
            ["plain", "sparse+weights", "factors"],
        ),
        ("glmnet", "path", FAMILIES, ["lasso"], both, [0.5], ["positive", "box", "box+units+keep"]),
        (
            "glmnet",
            "path",
            FAMILIES,
            ["lasso"],
            ["tall"],
            [0.0, 0.8],
            ["relaxed", "relaxed+weights", "relaxed+keep"],
        ),
        ("ncvreg", "path", ["cox"], [*concave, "lasso"], both, [0.0, 0.5], ["plain", "factors"]),
        (
            "grpreg",
            "path",
            [*FAMILIES, "cox"],
            ["group"],
            both,
            [0.5],
            ["plain", "categories+keep"],
        ),
        (
            "grpreg",
            "path",
            FAMILIES[:2],
            ["group-mcp", "group-scad"],
            both,
            [0.0, 0.5],
            ["plain", "units"],
        ),
        ("SIS", "screen", ["gaussian"], ["scad"], ["wide"], [0.0, 0.5, 0.9], ["plain", "units"]),
    ]
    return [
        Case(package, task, *choice)
        for package, task, *axes in blocks
        for choice in itertools.product(*axes)
    ]
