"""The lasso."""

from dataclasses import dataclass

from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class Lasso(Penalty):
    """`lam * |b|` (Tibshirani 1996).

    Examples:
        >>> import penci
        >>> penci.Lasso().threshold([0.5, 2.0, 4.0], lam=1.0)
        array([0., 1., 3.])
    """

    _citation = "Tibshirani (1996)"

    @property
    def _label(self) -> str:
        return "lasso"
