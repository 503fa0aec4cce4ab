"""The response's part in an imputation: its columns, and the regressors of its model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.fitting import enough
from penci.imputation import predictors
from penci.imputation.data import Data
from penci.imputation.features import Features
from penci.imputation.likelihood import Response
from penci.imputation.scales import Scale


def _informative(response: Response) -> float:
    """The rows, events or rarer cases that limit what its model can have."""
    family, y, sizes = response.family, response.y, response.sizes
    if not family.takes_labels:
        counts = np.minimum(sizes, 1) if family.is_quadratic else sizes
        return float(min(counts @ rows for rows in response.loss.informative_rows()))
    if family.has_classes_as_layers:
        return predictors.informative(np.bincount(y.astype(np.intp), sizes))
    cases = np.array([sizes @ y, sizes @ (1 - y)])
    return min(predictors.informative(cases), float(np.count_nonzero(sizes)))


@dataclass(frozen=True, eq=False)
class Outcome:
    """If no model was given, it has no columns and no regressors."""

    data: Data
    features: Features

    @cached_property
    def columns(self) -> set[int]:
        """The response's, and those outside the model that are tied to them exactly."""
        found = set(self.data.response)
        for relation in self.data.relations * 2:
            found |= set(relation.members) if found.intersection(relation.members) else set()
        return found - self.data.variables

    @cached_property
    def regressors(self) -> Array:
        """Those that stand for it, in the model of a column that has no likelihood."""
        times = self.features.times
        return times if times.size else self.features.standing_for(sorted(self.columns))

    @cached_property
    def weights(self) -> Array:
        return self.data.analysis.weights if self.data.analysis else np.ones(len(self.data.frame))

    @property
    def precisions(self) -> Array:
        assert self.data.analysis is not None
        return np.where(self.data.analysis.sizes > 0, self.data.analysis.sizes, 1.0)

    @cached_property
    def response(self) -> Response | None:
        """Rows that lack it have no say. A cluster whose rows share it has one say."""
        if (analysis := self.data.analysis) is None:
            return None
        is_known = ~np.any([self.data.columns[j].gaps for j in self.data.response], axis=0)
        sizes, groups = analysis.sizes * is_known, analysis.correlated
        if groups and groups.noun != "row" and not analysis.family.takes_times:
            is_shared = groups.shared(np.where(sizes > 0, analysis.y, np.nan)) is not None
            sizes, groups = (
                (sizes / groups.sizes[groups.codes], None) if is_shared else (sizes, groups)
            )
        return Response(analysis.family, analysis.y, sizes, analysis.weights, groups)

    def _targets(self, response: Response) -> Array:
        """What a lasso should predict: the residuals of the model with no columns."""
        if response.family.has_classes_as_layers:
            return 1.0 * (response.y == np.unique(response.y)[:, None])
        offset = self.features.values[self.features.offset].sum(axis=0)
        return response.loss.residual(offset + response.loss.null_intercept(offset))[None]

    @cached_property
    def model(self) -> tuple[Array, bool]:
        """Its regressors, from the user's terms and other columns; and whether a lasso chose."""
        data, features, response = self.data, self.features, self.response
        if response is None:
            return np.empty(0, dtype=np.intp), False
        skipped = data.variables | self.columns | {r.members[0] for r in data.relations}
        others = features.standing_for([j for j in range(len(data.columns)) if j not in skipped])
        X = features.values[:, is_used := response.fit_weights > 0]
        rows, targets = _informative(response), self._targets(response)[:, is_used]
        always, gappy = features.terms, features.made_from(data.order)
        if not enough.FIRTH.is_met(rows, always.size):
            always, others = np.intersect1d(always, gappy), np.append(always, others)
            always = always[: always.size * (always.size <= rows / predictors.ROWS_EACH)]
        chosen, is_selected = predictors.choose(X, targets, always, others, rows)
        # An incomplete variable comes with all of its terms, or with none.
        sources = {j for k in chosen for j in features.behind[k] if data.columns[j].count}
        whole = np.setdiff1d(np.intersect1d(features.made_from(sources), features.terms), chosen)
        chosen = predictors.independent(X, np.concatenate([[0], chosen, whole]))
        return chosen[int(not response.family.has_intercept) :], is_selected

    def _beside_y(self, j: int) -> tuple[Array, Array] | None:
        """The column and the model's y, if that comes from this column alone."""
        if (analysis := self.data.analysis) is None or self.data.response != {j}:
            return None
        return self.data.filled[j][analysis.design.rows], analysis.y[analysis.design.rows]

    def linear_scale(self, j: int) -> Scale | None:
        """The plain or the log scale, if the column on that scale is a linear model's response."""
        if not (
            self.response and self.response.family.is_quadratic and (pair := self._beside_y(j))
        ):
            return None
        logs = [Scale(shift=shift) for shift in (0.0, 1.0) if pair[0].min() + shift > 0]
        for scale in (Scale(), *logs):
            if abs(np.corrcoef(scale.point(pair[0]), pair[1])[0, 1]) > 1 - 1e-12:
                return scale
        return None

    def is_by_family(self, j: int) -> bool:
        """Whether the family draws the column, as it must counts and gamma amounts."""
        if not (
            self.response and self.response.family.has_log_link and (pair := self._beside_y(j))
        ):
            return False
        column = self.data.columns[j]
        is_drawable = self.response.family.has_dispersion or not np.any(column.distinct % 1)
        return is_drawable and column.groups is None and np.array_equal(*pair)
