"""The user's data, in the one checked form that every method reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, rows_message, suggestion
from penci._memory import require_memory
from penci._parallel import own_threads
from penci._types import Array, Data
from penci.design.encoding import Encoder
from penci.design.names import INTERCEPT, Names
from penci.design.outline import Outline
from penci.design.r_missing import check_vector
from penci.design.subjects import are_histories, require_whole
from penci.design.vectors import as_series, check_index, in_words, index_of, label_codes, name_of
from penci.design.weights import holds_rates
from penci.families.family import Family
from penci.families.times import EVENT, START, STOP, SUBJECT
from penci.solver.matrix.moments import Moments, as_matrix, column_moments, standardized
from penci.solver.matrix.view import Matrix
from penci.solver.weighting import Weighting


@dataclass(frozen=True, eq=False)
class Design:
    """Validated data.

    Attributes:
        X: A dense array or a sparse column array, in the user's units.
        weights: Positive row weights that sum to one.
        offset_sources: The arguments that the offset came from, each with the name of its
            column if it was given as one.
        rows: The positions, in the user's input, of the rows that are used. A position is there
            more than once if its row has been split into several.
        index: The labels of all of the user's rows.
        classes: The response's labels. Of a binary one's two, the event is last.
        strata: The labels of a Cox model's strata.
        clusters: A code from zero for each row, if rows with one label may be correlated.
        cluster_name: The column that gave them, if it has a name.
        event: Which outcome is the event, in words, if the response has one.
        subjects: How many individuals the rows describe: fewer than the rows if these are pieces
            of follow-up, and more if they hold counts. None if the data do not say.
        frame: The user's whole table, in which later calls look up a column by its name.
        row_words: How many rows there are, for a summary.
        setup: Sentences on the formula, weights and offset, for a summary.
        outline: How to find the response and its kin in another table.
        fingerprint: Of an X that is held without a copy.
        copies: If the rows are a stack of imputed copies, the design of each, on the same basis.
    """

    X: Any
    y: Array
    weights: Array
    weighting: Weighting
    offset: Array
    offset_sources: Mapping[str, str | None]
    family: Family
    intercept: bool
    moments: Moments
    encoder: Encoder
    rows: Array
    index: pd.Index
    response: str
    classes: tuple[Any, ...] | None
    strata: tuple[Any, ...] | None
    clusters: Array | None
    cluster_name: str | None
    subjects: int | None
    event: str | None
    frame: pd.DataFrame | None
    row_words: str
    setup: tuple[str, ...]
    notes: tuple[str, ...]
    outline: Outline
    fingerprint: Array | None
    copies: tuple["Design", ...] = field(default=(), kw_only=True)

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def observations(self) -> int:
        return self.weighting.observations(self.weights)

    @property
    def cluster_count(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1

    @cached_property
    def has_clusters(self) -> bool:
        """Whether there are clusters that are more than one subject's history each."""
        if self.copies:
            return self.copies[0].has_clusters
        if self.clusters is None or not self.family.takes_times:
            return self.clusters is not None
        return self.cluster_count != np.unique(self.y[:, SUBJECT]).size

    @property
    def groups(self) -> Array | None:
        """Codes for the rows that every fold and split keeps together: clusters or subjects."""
        return self.family.subjects(self.y) if self.clusters is None else self.clusters

    @cached_property
    def dealing_order(self) -> Array | None:
        """`groups`, numbered by what they hold, so that random folds heed neither their labels nor
        the order of the rows."""
        if (groups := self.groups) is None:
            return None
        columns = np.arange(min(self.p, 50))
        marks = pd.DataFrame({"x": self.standardized().combine(columns, np.cos(columns + 1.0))})
        marks["y"] = (
            self.y[:, STOP] if self.family.takes_times else self.y.reshape(self.n, -1)[:, 0]
        )
        keys = marks.groupby(groups).agg(["max", "min", "size"]).to_numpy(dtype=np.float32)
        return np.argsort(np.lexsort(keys.T[::-1]))[groups]

    @cached_property
    def correlated(self) -> Array | None:
        """Codes for the outcomes that may be correlated: clusters, or subjects whose events recur.

        Cutting the follow-up before one event into rows makes no more outcomes of it.
        """
        if (groups := self.groups) is None or self.has_clusters:
            return groups
        return groups if np.bincount(groups, self.y[:, EVENT]).max() > 1 else None

    def require_independent(self, call: str, instead: str) -> None:
        """Refuse clusters, in the name of `call`."""
        if self.has_clusters:
            given = f"cluster={self.cluster_name!r}" if self.cluster_name else "cluster"
            raise InputError(f"{call} assumes independent rows, so it takes no {given}; {instead}")

    def clustered(self, cluster: Data) -> "Design":
        """The same data, in the clusters of these labels or of the column with this name."""
        codes, y = self.labels("cluster", cluster), self.y
        is_unknown = self.family.takes_times and self.family.subjects(y) is None
        if is_unknown and codes.max() + 1 < self.n and are_histories(codes, *y.T[[START, STOP]]):
            y = y.copy()
            y[:, SUBJECT] = codes
        name = cluster if isinstance(cluster, str) else name_of(as_series("cluster", cluster))
        subjects = self.subjects if y is self.y else int(codes.max()) + 1
        return replace(self, y=y, subjects=subjects, clusters=codes, cluster_name=name)

    @property
    def p(self) -> int:
        return self.names.p

    @property
    def names(self) -> Names:
        return self.encoder.names

    @property
    def base(self) -> "Design":
        """The data as the user gave them. See `StackedDesign`."""
        return self

    @property
    def single_copy(self) -> "Design":
        """`base`; or of imputed copies, that of the first."""
        return (self.copies[0] if self.copies else self).base

    @property
    def layers(self) -> int:
        """The number of linear predictors."""
        return 1

    @property
    def all_terms(self) -> Array:
        """The positions of every term, with -1 for the intercept."""
        return np.arange(-int(self.intercept), self.p)

    def term_names(self, terms: Array) -> list[str]:
        columns = iter(self.names.of(terms[terms >= 0]))
        return [INTERCEPT if term < 0 else next(columns) for term in terms]

    @property
    def intercept_names(self) -> list[str]:
        return [INTERCEPT] * self.intercept + self.names.of(self.names.intercepts)

    def require_single(self, call: str) -> None:
        """Refuse a model with several linear predictors, in the name of `call`."""

    def require_columns(self, call: str) -> None:
        """Refuse a model with none, such as `y ~ 1`, in the name of `call`."""
        if self.base.p == 0:
            raise InputError(f"the model has no columns, and {call} needs at least one")

    def unscaled(self) -> Matrix:
        return as_matrix(self.X)

    def standardized(self, scale: bool = True) -> Matrix:
        center = self.intercept or not self.family.has_intercept
        return standardized(self.X, self.moments, center=center, scale=scale)

    def reweighted(self, weights: Array, weighting: Weighting) -> "Design":
        """The same data under other row weights. Zeros leave rows out without copying X."""
        weights = weights / weights.sum()
        moments = column_moments(self.X, weights)
        return replace(self, weights=weights, weighting=weighting, moments=moments)

    def thinned(self, share: Array) -> "Design":
        """The same data, with only this share of each row's weight."""
        return self.reweighted(self.weights * share, self.weighting.thinned(self.weights, share))

    def _copy_rows(self, rows: Array) -> "Design":
        X, y, offset = self.X[rows], self.y[rows], self.offset[rows]
        copy = replace(self, X=X, y=y, offset=offset, rows=self.rows[rows], fingerprint=None)
        if self.clusters is None:
            return copy
        return replace(copy, clusters=np.unique(self.clusters[rows], return_inverse=True)[1])

    def take(self, share: Array) -> "Design":
        """A copy with the rows under a mask, or with this share of each row's observations."""
        rows, weighting = np.flatnonzero(share), self.weighting.thinned(self.weights, share)
        if weighting.counts is not None:
            weighting = replace(weighting, counts=weighting.counts[rows])
        return self._copy_rows(rows).reweighted((self.weights * share)[rows], weighting)

    def expanded(self) -> "Design":
        """The same data with one row for each observation."""
        if self.weighting.counts is None:
            return self
        require_memory(
            2.0 * self.observations * (self.X.size / self.n + 4),
            f"Writing out all {self.observations:,} observations",
            'fit, path, and confint with method="exact" or "firth" work from the counts',
        )
        rows = np.repeat(np.arange(self.n), self.weighting.counts.astype(np.intp))
        weights = self.weighting.per_observation(self.weights)[rows]
        copy = self._copy_rows(rows)
        if self.family.takes_times:  # each repeat is another subject
            repeat = np.arange(rows.size) - np.searchsorted(rows, rows)
            copy.y[:, SUBJECT] += repeat * self.n
        return copy.reweighted(weights, replace(self.weighting, counts=None))

    def with_rates_as_counts(self) -> "Design":
        """The same likelihood in counts and an offset, if y is rates weighted by exposure."""
        exposure = self.weights * self.weighting.total
        if not holds_rates(self.family, self.y, exposure, self.weighting):
            return self
        counts = replace(self, y=self.y * exposure, offset=self.offset + np.log(exposure))
        return counts.reweighted(np.ones(self.n), Weighting(total=self.n))

    def labels(self, argument: str, values: Data) -> Array:
        """Codes 0, 1, ... for a label on each of the user's rows, or for their column's name."""
        if isinstance(values, str):
            values = self._column(argument, values)
        series = as_series(argument, values)
        distinct, places = np.unique(self.rows, return_inverse=True)
        if len(series) == len(self.index):
            check_index(argument, index_of(values), self.index)
            series = series.iloc[distinct]
        elif len(series) == distinct.size:
            check_index(argument, index_of(values), self.index[distinct])
        else:
            raise InputError(f"{argument} has {len(series)} rows but X has {len(self.index)}")
        if (gaps := series.isna().to_numpy()).any():
            found = rows_message(in_words(argument, series), "missing", gaps, self.index[distinct])
            raise InputError(f"{found}; every row needs a label")
        check_vector(in_words(argument, series), series)
        codes = label_codes(series)[places]
        if (subjects := self.family.subjects(self.y)) is not None:
            require_whole(argument, codes, subjects, "subject", self.index[self.rows])
        return codes

    def _column(self, argument: str, name: str) -> pd.Series:
        if self.frame is None:
            raise InputError(f"{argument}={name!r} names a column, but X has none; pass the labels")
        if name not in self.frame.columns:
            nearest = suggestion(name, list(map(str, self.frame.columns)))
            raise InputError(f"{argument}={name!r} is not a column of the data; {nearest}")
        return as_series(argument, self.frame[name]).set_axis(self.index)

    def check_unchanged(self) -> None:
        """Refuse to go on if the user has edited a large X, which is held without a copy."""
        if self.fingerprint is not None:
            slack = 1e-11 * (self.moments.deviation + np.abs(self.moments.mean))
            if not np.all(np.abs(fingerprint(self.X) - self.fingerprint) <= slack):
                raise InputError("X has been changed since the fit was made; fit again")


def fingerprint(X: Any) -> Array:
    """Each column's mean under fixed random weights, which any edit or reordering changes."""
    with own_threads():
        return as_matrix(X).correlate(np.random.default_rng(0).random(X.shape[0]) / X.shape[0])
