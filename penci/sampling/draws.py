"""`Draws`: a sample of the estimate and its subgradient."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._errors import InputError, check_level
from penci._types import Array
from penci.design.vectors import as_numbers
from penci.fitting import describe
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.sampling.mixing import mixing
from penci.sampling.setting import Setting
from penci.solver.matrix.view import slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Result):
    """Draws of a penalized estimator. Made by `penci.sample`.

    Attributes:
        coef: One row per draw, in the user's units. Chains follow one another.
        subgradient: Each column's score over its lam. For the lasso it is the coefficient's sign,
            or between -1 and 1 at zero. It is 0 for a column that is not penalized.
        chain: The chain that each draw belongs to.
        method: "direct", "mh" or "gibbs".
        sigma: The errors' standard deviation that was used; None for other families.
        acceptance_rate: The share of accepted proposals, by kind of move. Empty if none is made.
        notes: Everything that `summary()` says below its table.
    """

    coef: pd.DataFrame
    subgradient: pd.DataFrame
    chain: Array
    method: str
    sigma: float | None
    acceptance_rate: Mapping[str, float]
    notes: tuple[str, ...]
    _setting: Setting
    _account: tuple[str, str, int]

    @property
    def selection_probability(self) -> pd.Series:
        """The share of draws in which each coefficient is nonzero."""
        return (self.coef != 0).mean().rename("selection_probability")

    def quantile(self, q: Any = (0.025, 0.5, 0.975)) -> pd.DataFrame:
        """Quantiles of the draws: one row per term, and one column for each of `q`."""
        shares = as_numbers("q", np.atleast_1d(q))
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"q must be between 0 and 1, not {q!r}")
        return self.coef.quantile(shares).T

    @property
    def effective_size(self) -> pd.Series:
        """How many independent draws would estimate each coefficient's mean as well."""
        return pd.Series(self._mixing[1], self.coef.columns, name="effective_size")

    @property
    def r_hat(self) -> pd.Series:
        """Split R-hat. Values above 1.05 mean that the chains disagree."""
        return pd.Series(self._mixing[0], self.coef.columns, name="r_hat")

    def _by_chain(self, columns: Any) -> Array:
        values = self.coef.iloc[:, columns].to_numpy()
        length = np.bincount(self.chain).min()
        return np.array([values[self.chain == k][:length] for k in range(self.chain[-1] + 1)])

    @cached_property
    def _mixing(self) -> Array:
        parts = slices(self.coef.shape[1], 2**20 // len(self.coef))
        return np.hstack([mixing(self._by_chain(part)) for part in parts])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """By term: selection_probability, mean, std_dev, the central `level` range of the draws
        (low, high), effective_size and r_hat. The range is not a confidence interval."""
        tail = (1 - check_level(level)) / 2
        ends = self.quantile([tail, 1 - tail]).set_axis(["low", "high"], axis=1)
        moments = self.coef.mean().rename("mean"), self.coef.std(ddof=0).rename("std_dev")
        return pd.concat(
            [self.selection_probability, *moments, ends, self.effective_size, self.r_hat], axis=1
        )

    def plot(self, term: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the selection probabilities, or the chains of one term."""
        if term is None:
            share = self.selection_probability
            shown = leading_rows(share.to_frame(), -share, "")[0].iloc[:, 0]
            return plots.bars(
                shown, "How often each column is selected", "selection probability", ax
            )
        position = self._setting.model.design.names.find("term", [term])[:1]
        labels = f"Draws of {self.coef.columns[position[0]]}", "draw", "coefficient"
        return plots.lines(self._by_chain(position)[..., 0], labels, ax)

    def _page(self) -> Page:
        fit, (what, how, seed), table = self._setting.fit, self._account, self.tidy()
        too_few = table["r_hat"].isna().any()
        table, trimmed = leading_rows(table, -table["selection_probability"], "selected most often")
        rates = ", ".join(f"{kind} {rate:.0%}" for kind, rate in self.acceptance_rate.items())
        notes = (
            *trimmed,
            "low and high hold 95% of the draws. They are not a confidence interval; see confint.",
            *([f"Accepted moves: {rates}."] if rates else []),
            *(["effective_size and r_hat are NA if there are too few draws."] if too_few else []),
            *self.notes,
        )
        return Page(
            title=f"{len(self.coef):,} draws for {fit._model.design.response}",
            lead=(what, describe.data_sentence(fit._model.design), fit._sentence, how),
            table=table.rename(columns={"selection_probability": "selected"}),
            notes=notes,
            methods=(*fit._methods, what, how),
            facts=describe.data_facts(fit._model.design)
            | {"Chains": int(self.chain[-1]) + 1, "Seed": seed},
        )
