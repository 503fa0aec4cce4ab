"""Decide once, for all chains, which model draws each gap and from which regressors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from penci._errors import Doubt
from penci._types import Array
from penci.imputation import predictors
from penci.imputation.data import Data
from penci.imputation.derived import Grouping, Rule
from penci.imputation.features import Features
from penci.imputation.outcome import Outcome
from penci.imputation.regressions import least_squares_rest
from penci.imputation.scales import Scale, find_scale
from penci.imputation.steps import ColumnModel, Plan, Step

# Columns that are missing together move together if they share this much of their variance.
_TIGHT = 0.5
# A warning is due if a column was never observed under the conditions of this share of its gaps.
_UNSEEN = 0.1
# Likewise if this share of them, and this many, lie beyond the observed range of a regressor.
_BEYOND, _FEWEST_BEYOND = 0.25, 10


@dataclass(eq=False)
class _Planner:
    data: Data
    features: Features
    outcome: Outcome
    rng: np.random.Generator
    scales: dict[int, Scale] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def predictive(self) -> Array:
        """The regressors of the other columns, and the terms that no gap can change."""
        data, features = self.data, self.features
        own = features.standing_for(
            [j for j in range(len(data.columns)) if j not in self.outcome.columns]
        )
        layout = data.analysis.encoder.layout if data.analysis else []
        variables = data.analysis.encoder.variables if data.analysis else []
        terms = [
            k
            for k, column in zip(features.terms, layout, strict=True)
            if not any(data.columns[j].count for j in features.behind[k])
            and (len(column.pieces) > 1 or not variables[column.pieces[0].variable].form.is_column)
        ]
        return np.concatenate([own, terms, features.entry]).astype(np.intp)

    def _following(self, moved: set[int], rows: Array) -> tuple[list[Rule], set[int]]:
        """The rules that these columns set off in these rows, and all the columns that change."""
        rules, changed = [], set(moved)
        for rule in self.data.rules:
            if (
                changed.intersection(rule.relation.members) - {rule.column}
                and (rule.rows & rows).any()
            ):
                rules.append(rule)
                changed.add(rule.column)
                self.scales.setdefault(rule.column, self.data.scale_of_derived(rule.column))
        return rules, changed

    def _missing_with(self, j: int) -> list[int]:
        """The later columns that are missing in most of its gaps."""
        order, gaps = self._gaps
        shared = gaps[(at := order.index(j)) + 1 :] @ gaps[at]
        return [order[at + 1 + k] for k in np.flatnonzero(2 * shared > gaps[at].sum())]

    @cached_property
    def _gaps(self) -> tuple[list[int], Array]:
        order = self.data.order
        return order, np.array([self.data.columns[j].gaps for j in order], dtype=np.float32)

    def _partners(self, j: int, regressors: Array) -> dict[int, float]:
        """Amounts that are missing with it and nearly determine it, each with its slope on it.

        Drawn in turn, such columns would hold each other in place.
        """
        columns, features = self.data.columns, self.features
        related = {k for relation in self.data.relations for k in relation.members}
        later = self._missing_with(j)
        X = features.values[np.setdiff1d(regressors, features.made_from(later))]
        found = {}
        for k in later if columns[j].is_amount else ():
            rows = ~(columns[j].gaps | columns[k].gaps)
            is_like = columns[k].is_amount and columns[k].groups is columns[j].groups
            is_used = (
                np.isin(features.own[k], regressors).any()
                and k not in related | self.outcome.columns
            )
            if is_like and is_used and rows.sum() > 2 * len(X):
                own, other = least_squares_rest(
                    X[:, rows], np.array([columns[j].values, columns[k].values])[:, rows]
                )
                if (own @ other) ** 2 > _TIGHT * (own @ own) * (other @ other):
                    found[k] = float(own @ other / (own @ own))
        return found

    def _estimable(self, j: int, X: Array, is_known: Array, chosen: Array) -> Array:
        """Those of the regressors whose effect on the column can be seen where it is observed."""
        block, places = X[chosen := np.append(0, chosen[chosen > 0])], np.arange(chosen.size)
        kept = predictors.independent(block[:, is_known], places)
        for k in np.setdiff1d(places, kept) if is_known.sum() > 2 * kept.size else ():
            seen = block[kept][:, is_known]
            coef = np.linalg.lstsq(seen.T, block[k, is_known], rcond=None)[0]
            if np.mean(np.abs(block[k] - coef @ block[kept])[~is_known] > 1e-3) > _UNSEEN:
                name, other = self.data.columns[j].name, self.features.name(chosen[k])
                self.notes.append(
                    Doubt(
                        f"{name} is never observed at some values of {other}. Its gaps there are "
                        "filled as if those values made no difference, which the data cannot check."
                    )
                )
        return chosen[kept]

    def _extrapolates(self, j: int, X: Array, is_known: Array, regressors: Array) -> bool:
        """If so it is noted; as a doubt, unless the model is the user's own for the response."""
        seen, unseen = X[regressors][:, is_known], X[regressors][:, ~is_known]
        is_beyond = (unseen < seen.min(axis=1)[:, None]) | (unseen > seen.max(axis=1)[:, None])
        counts = is_beyond.sum(axis=1)
        if does := bool(counts.max() >= max(_BEYOND * unseen.shape[1], _FEWEST_BEYOND)):
            name, other = self.data.columns[j].name, self.features.name(regressors[counts.argmax()])
            note = (
                f"{counts.max() / unseen.shape[1]:.0%} of the gaps in {name} are at values of "
                f"{other} beyond any at which it was observed. There its model is extrapolated, "
                "which the data cannot check."
            )
            self.notes.append(note if j in self.outcome.columns else Doubt(note))
        return does

    def _note_if_never_with_response(self, j: int) -> None:
        column, response = self.data.columns[j], self.outcome.response
        if response and not response.sizes[~column.gaps].any():
            note = (
                f"{column.name} is never observed together with the response, so the data say "
                "nothing of its effect, whatever the intervals say."
            )
            self.notes.append(Doubt(note))

    def _candidates(self, j: int, changed: set[int], is_weighed: bool) -> tuple[Array, Array]:
        """The regressors that its model must have, and those that it may."""
        features, (in_response, is_selected) = self.features, self.outcome.model
        groups = {r.members[0] for r in self.data.relations if changed.intersection(r.members)}
        barred = features.made_from(changed | groups)
        if j in self.outcome.columns:
            always, others = np.append(in_response, features.offset), self.outcome.regressors
        else:
            always, others = self.outcome.regressors[: 0 if is_weighed else None], self.predictive
            if is_selected:  # a column that bears on the response must not be missed here
                behind = sorted({k for place in in_response for k in features.behind[place]})
                always = np.append(always, features.standing_for(behind))
        return always[~np.isin(always, barred) & (always > 0)], others[~np.isin(others, barred)]

    def _model(self, j: int, changed: set[int], is_weighed: bool) -> ColumnModel:
        features, column = self.features, self.data.columns[j]
        X = features.values if column.groups is None else column.groups.means(features.values)
        is_known = ~np.isnan(values := column.by_unit(column.values))
        seen, rows = X[:, is_known], float(is_known.sum())
        if not column.is_amount:
            rows = predictors.informative(np.unique(values[is_known], return_counts=True)[1])
        always, others = self._candidates(j, changed, is_weighed)
        if j not in self.outcome.columns:
            always = always[: max(int(rows / predictors.ROWS_EACH), self.outcome.regressors.size)]
        targets = seen[features.own[j][: None if column.is_label else 1]]
        chosen, is_selected = predictors.choose(seen, targets, always, others, rows)
        regressors, products = self._estimable(j, X, is_known, chosen), predictors.Products()
        is_straight = self._extrapolates(j, X, is_known, regressors) or j in self.outcome.columns
        if targets.size and not is_straight:
            products = predictors.choose_products(seen, targets, regressors, rows)
        first = np.append(regressors, self.outcome.regressors[: None if is_weighed else 0])
        first = first[~np.isin(first, features.made_from(self._missing_with(j)))]
        first, linear = predictors.independent(seen, first), self.outcome.linear_scale(j)
        if column.is_amount:
            own = linear or products.beside(X[regressors], regressors)
            bounds = self.data.bounds.get(column.name, (None, None))
            self.scales[j], doubts = find_scale(
                column.name, values, own, X[first], bounds, self.rng
            )
            self.notes += doubts
        weights = (
            self.outcome.weights
            if column.groups is None
            else column.groups.means(self.outcome.weights)
        )
        finest = [
            each for each in self.data.levels[-1:] if not column.groups and each.noun != "row"
        ]
        return ColumnModel(
            regressors=regressors,
            products=products,
            first=first,
            weights=weights * (weights.sum() / (weights @ weights) if column.groups else 1),
            random=finest[0] if finest else None,
            scale=self.scales[j] if column.is_amount else None,
            precisions=None if linear is None else column.by_unit(self.outcome.precisions),
            is_selected=is_selected,
        )

    def steps(self, j: int) -> list[Step]:
        data, features, column = self.data, self.features, self.data.columns[j]
        computed = [rule.rows for rule in data.rules if rule.column == j]
        if not (is_drawn := column.gaps & ~np.any(computed or False, axis=0)).any():
            return []
        rules, changed = self._following({j}, is_drawn)
        recipe, in_likelihood = (
            features.recipe(changed),
            np.append(self.outcome.model[0], features.offset),
        )
        is_outcome = bool(changed & (self.outcome.columns | data.response))
        is_weighed = not is_outcome and bool(np.isin(recipe.which, in_likelihood).any())
        if is_weighed and j in data.variables:
            self._note_if_never_with_response(j)
        step = Step(
            column=j,
            units=np.flatnonzero(column.by_unit(is_drawn)),
            groups=column.groups,
            model=self._model(j, changed, is_weighed),
            is_weighed=is_weighed,
            is_outcome=is_outcome,
            is_by_family=self.outcome.is_by_family(j),
            carried={},
            rules=rules,
            groupings=[
                r for r in data.relations if isinstance(r, Grouping) and r.members[1] in changed
            ],
            recipe=recipe,
        )
        return self._split(step, is_drawn, changed)

    def _split(self, step: Step, is_drawn: Array, changed: set[int]) -> list[Step]:
        """Where its partners are missing too, it is drawn without them, and carries them along."""
        if step.is_outcome or not (partners := self._partners(step.column, step.model.regressors)):
            return [step]
        together = is_drawn & np.all([self.data.columns[k].gaps for k in partners], axis=0)
        is_joint = self.data.columns[step.column].by_unit(together)[step.units]
        joint = replace(
            step,
            units=step.units[is_joint],
            model=step.model.without(self.features.made_from(partners)),
            carried=partners,
            recipe=self.features.recipe(changed | set(partners)),
        )
        return [s for s in (joint, replace(step, units=step.units[~is_joint])) if s.units.size]


def make_plan(data: Data, rng: np.random.Generator) -> Plan:
    features = Features(data.columns, data.filled, data.analysis)
    outcome = Outcome(data, features)
    planner = _Planner(data, features, outcome, rng)
    steps = [step for j in data.order for step in planner.steps(j)]
    is_needed = any(step.is_weighed or step.is_by_family for step in steps)
    return Plan(
        data,
        features,
        steps,
        outcome.response if is_needed else None,
        *outcome.model,
        planner.scales,
        [*data.notes, *dict.fromkeys(planner.notes)],
    )
