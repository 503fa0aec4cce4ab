"""How the fits to a training set are scored on the rows that were held out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from penci._types import Array, MeasureName
from penci.families.family import Family
from penci.fitting.model import Model


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One fold, and several fits that did not see it.

    Attributes:
        share: Of each row, how much is in the fold.
        predict: Maps row positions to their linear predictors, with one row for each fit.
    """

    model: Model
    share: Array
    predict: Callable[[Array], Array]

    def deviance(self) -> Array:
        loss = self.model.full.loss
        return loss.held_out_deviance(self.predict, self.share) / (loss.weights @ self.share)

    def _compared(self) -> tuple[Array, Array, Array]:
        """The responses and their predicted means, with the layers last; and the rows' weights."""
        design = self.model.design
        eta, rows = (
            self.predict(np.flatnonzero(self.share)),
            np.flatnonzero(self.share[: design.base.n]),
        )
        eta = eta.reshape(len(eta), design.layers, -1).swapaxes(1, 2) / np.sqrt(design.layers)
        weights = (design.weights * self.share)[rows]
        y = design.base.y[rows].reshape(rows.size, -1)
        return y, design.family.mean(eta), weights / weights.sum()

    def squared_error(self) -> Array:
        y, mean, weights = self._compared()
        return np.sum((y - mean) ** 2, axis=-1) @ weights

    def absolute_error(self) -> Array:
        y, mean, weights = self._compared()
        return np.abs(y - mean).sum(axis=-1) @ weights

    def wrong_class(self) -> Array:
        y, mean, weights = self._compared()
        if y.shape[1] == 1:
            return ((mean[..., 0] > 0.5) != y[:, 0]) @ weights
        return (mean.argmax(axis=-1) != y.argmax(axis=-1)) @ weights

    def auc(self) -> Array:
        """NaN if the fold has only one class."""
        y, mean, weights = self._compared()
        events, others, found = weights * y[:, 0], weights * (1 - y[:, 0]), []
        for chances in mean[..., 0]:
            ranks = np.unique(chances, return_inverse=True)[1]
            tied = np.bincount(ranks, others)
            found.append(events @ (np.cumsum(tied) - tied / 2)[ranks])
        return np.array(found) / (events.sum() * others.sum() or np.nan)

    def concordance(self) -> Array:
        """NaN if the fold has no pair to compare."""
        loss, rows = self.model.full.loss, np.flatnonzero(self.share)
        part = replace(loss, y=loss.y[rows], weights=(loss.weights * self.share)[rows])
        return np.array([part.concordance(eta) for eta in self.predict(rows)])


@dataclass(frozen=True)
class Measure:
    """A score, with the families that it suits in words and as a test.

    Attributes:
        sign: 1 if lower is better, and -1 if higher is.
    """

    title: str
    score: Callable[[HeldOut], Array]
    families: str
    suits: Callable[[Family], bool]
    sign: int = 1


def _has_mean(family: Family) -> bool:
    return not family.takes_times


def _is_binary(family: Family) -> bool:
    return family.takes_labels and not family.has_classes_as_layers


MEASURES: dict[MeasureName, Measure] = {
    "deviance": Measure("deviance", HeldOut.deviance, "any response", lambda family: True),
    "mse": Measure("squared error", HeldOut.squared_error, "uncensored responses", _has_mean),
    "mae": Measure("absolute error", HeldOut.absolute_error, "uncensored responses", _has_mean),
    "class": Measure(
        "classification error", HeldOut.wrong_class, "classes", lambda f: f.takes_labels
    ),
    "auc": Measure("AUC", HeldOut.auc, "two classes", _is_binary, -1),
    "concordance": Measure(
        "concordance", HeldOut.concordance, "Cox models", lambda f: f.takes_times, -1
    ),
}
