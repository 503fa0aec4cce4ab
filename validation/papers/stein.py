"""Zhou (2020), chapter 3: confidence sets for the mean, beside two rivals that need an oracle."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.cluster import hierarchy

import penci
from penci._interface import Array, stein
from validation.designs import AR, Equicorrelated, Rows
from validation.figures import Figure, mean, percent
from validation.study import Study

_N, _P = 200, 800
_LAM = 2 * np.sqrt(2 * np.log(_P) / _N)


def _decaying_precision(rng: np.random.Generator, n: int, p: int) -> Array:
    """The precision matrix is 0.4^|i - j|, which makes the columns a moving average."""
    noise = rng.standard_normal((n, p + 1))
    return (noise[:, 1:] - 0.4 * noise[:, :-1]) / np.sqrt(1.16)


_ROWS: dict[str, Rows] = {
    "Toeplitz": AR(0.5),
    "decaying": _decaying_precision,
    "equicorrelated": Equicorrelated(0.8),
}


@dataclass(frozen=True)
class _Setting:
    design: str
    strength: float
    signals: int = 10
    half_weak: bool = False
    known: bool = True
    errors: str = "normal"

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        X, coef = _ROWS[self.design](rng, 2 * _N, _P), np.zeros(_P)
        bound = np.where(self.half_weak & (np.arange(self.signals) % 2 == 0), 0.2, self.strength)
        coef[rng.choice(_P, self.signals, replace=False)] = rng.uniform(-bound, bound)
        mu = X @ coef
        noise = (
            rng.standard_t(int(self.errors[1:]), mu.size)
            if self.errors[0] == "t"
            else rng.standard_normal(mu.size)
        )
        if self.errors == "uneven":
            low, high = np.quantile(mu, [0.05, 0.95])
            noise *= 1 + 4 * np.maximum(mu - low, 0) / (high - low)
        return X, mu + noise, mu


_SETTINGS = [
    *(
        _Setting(design, b, half_weak=weak)
        for design in _ROWS
        for b, weak in ((0.3, False), (1, False), (3, False), (3, True))
    ),
    *(_Setting("equicorrelated", b, 100) for b in (0.3, 3)),
    _Setting("equicorrelated", 1, 200, half_weak=True),
    *(_Setting(design, b, known=False) for design in _ROWS for b in (0.3, 1, 3)),
    *(
        _Setting("Toeplitz", b, known=False, errors=errors)
        for errors in ("t4", "t7", "uneven")
        for b in (1, 3)
    ),
]


def _trial(rng: np.random.Generator, setting: _Setting) -> list[list[float]]:
    X, y, mu = setting.draw(rng)
    options = {"sigma": 1.0 if setting.known else None, "rows": np.arange(_N)}
    sets = (penci.mean_set(X, y, method=method, **options) for method in ("stein", "adaptive"))  # type: ignore[arg-type]
    return [[found.contains(mu), found.mean_radius] for found in sets]


def _setting_rows(study: Study, outcomes: list[list[bool]]) -> Iterator[list[Any]]:
    for setting in _SETTINGS:
        found = study.repeat(_trial, 40, setting, label=str(setting))
        outcomes.append(
            [found[:, 0, 0].mean() >= 0.9, found[:, 0, 1].mean() < found[:, 1, 1].mean()]
        )
        signals = f"{setting.signals}{', half weak' * setting.half_weak}"
        figures = (f"{percent(found[:, k, 0])}, {found[:, k, 1].mean():.2f}" for k in range(2))
        yield [
            setting.design,
            setting.strength,
            signals,
            "known" if setting.known else "estimated",
            setting.errors,
            *figures,
        ]


def _lasso_mean(X: Array, y: Array, lam: float) -> tuple[Array, Array]:
    fit = penci.fit(X, y, lam=lam, intercept=False, standardize=False)
    return fit.predict(X), fit.coef.to_numpy()


def _error_constants(rng: np.random.Generator, setting: _Setting) -> list[float]:
    """The lasso's prediction error over s log p, on all rows and on half (§3.1.3, §3.1.4)."""
    X, y, mu = setting.draw(rng)
    errors = (
        _lasso_mean(X[:n], y[:n], _LAM * np.sqrt(_N / n) / 2)[0] - mu[:n] for n in (2 * _N, _N)
    )
    return [error @ error / (setting.signals * np.log(_P)) for error in errors]


def _oracle_trial(
    rng: np.random.Generator, setting: _Setting, whole: float, half: float
) -> list[list[float]]:
    """Both competitors are told the true number of signals."""
    X, y, mu = setting.draw(rng)
    oracle = stein.ball(
        _lasso_mean(X, y, _LAM / np.sqrt(8))[0], whole * setting.signals * np.log(_P) / (2 * _N)
    )
    coef, sets = _lasso_mean(X[_N:], y[_N:], _LAM / 2)[1], []
    for k in range(1, min(setting.signals - 1, max(int(np.count_nonzero(coef)), 1)) + 1):
        basis = linalg.orth(X[:_N, np.argsort(-np.abs(coef))[:k]])
        projected = basis @ (basis.T @ y[:_N])
        rest = _lasso_mean(X[:_N] - basis @ (basis.T @ X[:_N]), y[:_N] - projected, _LAM / 2)[0]
        squares = stats.chi2.ppf(0.975, k) / _N, half * (setting.signals - k) * np.log(_P - k) / _N
        sets.append(
            stein.Ellipsoid(
                projected + rest, basis, *np.sqrt(stein.stretches("volume", _N, k, *squares))
            )
        )
    two_step, ours = (
        min(sets, key=lambda found: found.mean_radius),
        penci.mean_set(X, y, sigma=1.0, rows=np.arange(_N)),
    )
    return [
        [found.contains(truth), found.mean_radius]
        for found, truth in ((ours, mu), (oracle, mu), (two_step, mu[:_N]))
    ]


def _oracle_rows(study: Study) -> Iterator[list[Any]]:
    for setting in (
        _Setting("Toeplitz", 1),
        _Setting("Toeplitz", 3),
        _Setting("equicorrelated", 3),
    ):
        constants = study.repeat(_error_constants, 60, setting, label=f"constants {setting}")
        whole, half = np.quantile(constants[:, 0], 0.95), np.quantile(constants[:, 1], 0.975)
        found = study.repeat(_oracle_trial, 60, setting, whole, half, label=str(setting))
        yield [
            setting.design,
            setting.strength,
            *(f"{percent(found[:, k, 0])}, {found[:, k, 1].mean():.2f}" for k in range(3)),
            study.check(f"{setting.design}, b = {setting.strength}", percent(found[:, 0, 0]), 90),
        ]


def _riboflavin_trial(
    rng: np.random.Generator, X: Array, y: Array, rows: Array | None, noise: float
) -> list[list[float]]:
    rows = rng.permutation(y.size)[:36] if rows is None else rows
    noisy = y + noise * rng.standard_normal(y.size)
    sets = (
        penci.mean_set(X, noisy, rows=rows, method=method)
        for method in ("stein", "adaptive", "chi2")
    )
    return [[found.contains(y), found.mean_radius, found.sigma] for found in sets]


def _riboflavin(frame: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    """X, y, and the rows of the smaller and the larger cluster."""
    X, y = frame.drop(columns="log_rate").to_numpy(), frame["log_rate"].to_numpy()
    distances = 1 - np.abs(np.corrcoef(X))[np.triu_indices(y.size, 1)]
    labels = hierarchy.fcluster(hierarchy.linkage(distances, "complete"), 2, "maxclust")
    small, large = sorted((np.flatnonzero(labels == label) for label in (1, 2)), key=len)
    return X, y, small, large


def _riboflavin_rows(study: Study, frame: pd.DataFrame) -> Iterator[list[Any]]:
    X, y, small, large = _riboflavin(frame)
    for rows, perturbed, observed in (
        (None, "96.8, 0.490; 81.9, 0.781; 0.530", "0.389; 0.657"),
        (small, "96.0, 0.530; 89.8, 0.745; 0.541", "0.372; 0.641"),
        (large, "93.3, 0.411; 94.2, 0.985; 0.424", "0.337; 0.943"),
    ):
        name = "36 at random" if rows is None else f"a cluster of {rows.size}"
        found = study.repeat(_riboflavin_trial, 60, X, y, rows, 0.32, label=name)
        measured = "; ".join(
            f"{percent(found[:, k, 0])}, {found[:, k, 1].mean():.3f}" for k in range(2)
        )
        radius, sigma = found[:, 2, 1:].mean(axis=0)
        covered = study.check(f"Table 3.1, {name}, coverage", percent(found[:, 0, 0]), 90)
        ratio = mean(found[:, 0, 1] / float(perturbed.split(";")[0].split(",")[1]), 2)
        verdict = study.check(f"Table 3.1, {name}, radius", ratio, high=1.1)
        measured += f"; {radius:.3f}, from sigma = {sigma:.3f}"
        yield ["3.1", name, perturbed, measured, covered, verdict]
        found = study.repeat(
            _riboflavin_trial, 50 if rows is None else 2, X, y, rows, 0.0, label=name
        )
        measured = "; ".join(str(mean(found[:, k, 1])) for k in range(2))
        ratio = mean(found[:, 0, 1] / float(observed.split(";")[0]), 2)
        yield [
            "3.2",
            name,
            observed,
            measured,
            "",
            study.check(f"Table 3.2, {name}", ratio, high=1.1),
        ]


def _as_published(X: Array, y: Array, found: penci.MeanSet) -> stein.Ellipsoid:
    """The source's set on the same columns: sigma is taken as known, and the margin is c_s."""
    n, columns = found.rows.size, [int(name[1:]) for name in found.selected]
    basis = linalg.orth(np.column_stack([np.ones(n), X[found.rows][:, columns]]))
    k, projected = basis.shape[1], basis @ (basis.T @ y[found.rows])
    rest = y[found.rows] - projected
    kept = max(1 - (n - k) * found.sigma**2 / (rest @ rest), 0)
    weak = (n - k) / n * (kept + stein.stein_constant(n, 0.025) / np.sqrt(n - k))
    squares = stein.stretches("volume", n, k, stats.chi2.ppf(0.975, k) / n, weak)
    return stein.Ellipsoid(projected + kept * rest, basis, *found.sigma * np.sqrt(squares))


def _margin_trial(rng: np.random.Generator, setting: _Setting) -> list[list[float]]:
    X, y, mu = setting.draw(rng)
    ours, rival = (
        penci.mean_set(X, y, method=method, rows=np.arange(_N)) for method in ("stein", "adaptive")
    )
    sets = ours, _as_published(X, y, ours), rival
    return [[found.contains(mu[:_N]), found.mean_radius] for found in sets]


def _sigma_trial(rng: np.random.Generator, X: Array, y: Array, rows: Array, sigma: float) -> float:
    noisy = y + 0.32 * rng.standard_normal(y.size)
    return penci.mean_set(X, noisy, rows=rows, sigma=sigma).mean_radius


def _cause_rows(study: Study, frame: pd.DataFrame) -> Iterator[list[Any]]:
    """Each known gap again, with one of the differences from the source undone."""
    found = study.repeat(_margin_trial, 100, _Setting("equicorrelated", 0.3, known=False))
    for k, name in enumerate(("stein", "stein, with the source's margin", "adaptive")):
        yield ["section 3.2", name, mean(found[:, k, 1]), percent(found[:, k, 0])]
    X, y, small, large = _riboflavin(frame)
    sigma = 0.424 / np.sqrt(stats.chi2.ppf(0.95, large.size) / large.size)
    radius = mean(study.repeat(_sigma_trial, 60, X, y, large, sigma))
    yield ["Table 3.1, a cluster of 44", f"the source's sigma, {sigma:.3f}", radius, ""]
    for rows in (small, large):
        radius = Figure(_as_published(X, y, penci.mean_set(X, y, rows=rows)).mean_radius)
        yield [f"Table 3.2, a cluster of {rows.size}", "the source's margin", radius, ""]


def run(study: Study) -> None:
    if study.section("Zhou (2020), section 3.2: coverage (%) and mean radius of 95% sets"):
        outcomes: list[list[bool]] = []
        study.table(
            ["design", "b", "signals", "sigma", "errors", "stein", "adaptive"],
            _setting_rows(study, outcomes),
        )
        covers, smaller = map(percent, np.transpose(outcomes))
        print("Settings (%) with coverage of 90% or more:", study.check("coverage", covers, 90))
        print("Settings (%) with the smaller mean radius:", study.check("radius", smaller, 100))
    if study.section("Zhou (2020): competitors that know the number of signals"):
        study.table(
            ["design", "b", "stein", "oracle lasso", "two-step lasso", "stein's coverage"],
            _oracle_rows(study),
        )
    title = "Zhou (2020), riboflavin: coverage (%) and radius of stein; adaptive; chi-squared"
    if study.section(title) and (frame := study.data("riboflavin.csv.gz")) is not None:
        study.table(
            [
                "table",
                "rows",
                "published",
                "measured",
                "stein's coverage",
                "its radius / published",
            ],
            _riboflavin_rows(study, frame),
        )
    if (
        not study.short
        and study.section("Zhou (2020): causes of the known gaps")
        and (frame := study.data("riboflavin.csv.gz")) is not None
    ):
        study.table(["gap", "set", "mean radius", "coverage (%)"], _cause_rows(study, frame))
