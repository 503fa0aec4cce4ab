"""R scripts that fit a penalized model as people write them, drawn at random.

A new argument is a line in the function for its package. `r_fits.R` makes the data that they use.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

_FUNCTIONS = {
    "glmnet": 5,
    "cv.glmnet": 7,
    "train": 2,
    "ncvreg": 1,
    "cv.ncvreg": 1.5,
    "ncvsurv": 0.5,
    "cv.ncvsurv": 0.7,
    "grpreg": 0.8,
    "cv.grpreg": 1,
    "grpsurv": 0.3,
    "cv.grpsurv": 0.3,
}
_TIMES = ["Surv(time, status)", "Surv(ceiling(4 * time), status)", "Surv(time, status + 1)"]
_LABELS = ["event", "event == 1", "factor(event, labels = c('well', 'ill'))"]
#: Each family as it is typed, with the forms that its response takes.
_GLMNET_FAMILIES = {
    "": ["level", "100 * level", "scale(level)"],
    "'gaussian'": ["level", "level / 50"],
    "gaussian()": ["level"],
    "'binomial'": [
        *_LABELS,
        "c('control', 'Patient')[event + 1]",
        "cbind(trials - hits, hits)",
        "cbind(1 - event, event)",
    ],
    "binomial()": ["event", "factor(event)", "cbind(hits, trials - hits)", "hits / trials"],
    "binomial(link = 'probit')": ["event"],
    "'poisson'": ["count"],
    "poisson()": ["count"],
    "quasipoisson()": ["count"],
    "MASS::negative.binomial(theta = 10 / 3)": ["count"],
    "Gamma(link = 'log')": ["cost"],
    "'multinomial'": ["kind", "as.integer(kind)", "as.character(kind)", "diag(3)[kind, ]"],
    "'mgaussian'": ["cbind(level, other = cost)"],
    "'cox'": [
        *_TIMES,
        "cbind(time = time, status = status)",
        "stratifySurv(Surv(time, status), site)",
        "stratifySurv(Surv(ceiling(4 * time), status), site)",
        "Surv(entry, time, status)",
        "stratifySurv(Surv(entry, time, status), site)",
    ],
}
_FAMILY_ODDS: dict[str, float] = {
    "": 4,
    "'binomial'": 5,
    "'cox'": 5,
    "'multinomial'": 2,
    "binomial()": 2,
}
_FAMILY_ODDS |= {"binomial(link = 'probit')": 0.3, "quasipoisson()": 0.3}
_MATRICES = {
    "columns": 5,
    "unname(columns)": 2,
    "scale(columns)": 1,
    "model.matrix(~ ., frame)[, -1]": 2,
    "model.matrix(~ ., frame)": 1,
}
_SPARSE = {"Matrix::Matrix(columns * (abs(columns) > 0.5), sparse = TRUE)": 2}
_SPARSE |= {"Matrix::sparse.model.matrix(~ . - 1, frame)": 1}
_FACTORS = [
    "c(0, rep(1, {p} - 1))",
    "ifelse(seq_len({p}) <= 2, 0.5, 1)",
    "1 / abs(cor(as.matrix(x), signal)[, 1] + 0.01)",
]


@dataclass
class Script:
    """Assignments, and then one call. All the values are R code.

    Attributes:
        lam: How lambda is chosen: by a rule's name, by default if None, or "on" or "between" the
            values of the path.
        share: R's gamma, for a relaxed path.
        omitted: Rows of the data that are left out, counted from 1.
    """

    function: str
    size: tuple[int, int]
    seed: int
    variables: dict[str, str] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)
    lam: str | None = None
    share: float = 1.0
    omitted: tuple[int, ...] = ()

    @property
    def package(self) -> str:
        name = self.function.removeprefix("cv.")
        return {"train": "caret", "ncvsurv": "ncvreg", "grpsurv": "grpreg"}.get(name, name)

    def __str__(self) -> str:
        data = "y ~ ., data.frame(frame, y)" if "formula" in self.variables else "x, y"
        typed = [data, *(f"{name} = {value}" for name, value in self.arguments.items())]
        lines = [f"{name} <- {value}" for name, value in self.variables.items()]
        return "; ".join([*lines, f"{self.function}({', '.join(typed)})"])


class _Writer:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        size = self.pick({(150, 6): 4, (80, 3): 1, (200, 15): 2, (60, 80): 1})
        self.script = Script(self.pick(_FUNCTIONS), size, int(rng.integers(10**9)))
        self.is_wide, self.is_tuned = size[1] > size[0], self.script.function.startswith("cv.")

    def pick(self, options: Any) -> Any:
        """One of a list, or of a dict with its odds."""
        odds = np.array(list(options.values()) if isinstance(options, dict) else [1] * len(options))
        return list(options)[self.rng.choice(len(options), p=odds / odds.sum())]

    def maybe(self, chance: float, name: str, *values: str) -> bool:
        """Give an argument by chance: in place, or through a variable."""
        if self.rng.random() >= chance:
            return False
        value = self.pick(values).format(p="ncol(x)")
        if self.rng.random() < 0.35:
            self.script.variables[f"my.{name}"], value = value, f"my.{name}"
        self.script.arguments[name] = value
        return True

    def data(self, matrices: dict[str, int], responses: list[str]) -> str:
        self.script.variables |= {"x": self.pick(matrices), "y": (y := self.pick(responses))}
        return str(y)

    def factors(self, chance: float, is_plain: bool) -> None:
        """`is_plain` if y is one column of numbers, to which a first stage can be fitted."""
        x = self.script.variables["x"]
        values = _FACTORS[: 2 if x == "model.matrix(~ ., frame)" else 3]
        if x in ("columns", "scale(columns)"):
            values = [*values, f"c(1, 2, 0{', 1' * (self.script.size[1] - 3)})"]
        if is_plain and not self.is_wide and x in ("columns", "scale(columns)"):
            values += [f"1 / abs(coef(lm(y ~ x))[-1])^{power}" for power in (1, 2)]
        self.maybe(chance, "penalty.factor", *values)

    def glmnet(self) -> None:
        script, maybe = self.script, self.maybe
        family = self.pick({name: _FAMILY_ODDS.get(name, 1) for name in _GLMNET_FAMILIES})
        y = self.data(_MATRICES | _SPARSE, _GLMNET_FAMILIES[family])
        is_layered, is_object = family in ("'multinomial'", "'mgaussian'"), family.endswith(")")
        maybe(bool(family), "family", family)
        maybe(0.45, "alpha", "0", "0", "0.5", "0.1", "1", "0.95", "1 / 3")
        if not maybe(y == "hits / trials", "weights", "trials"):
            maybe(0.25, "weights", "weight", "ceiling(2 * weight)", "weight / sum(weight)", "NULL")
        layers = "3" if family == "'multinomial'" else "2"
        offset = f"outer(log(weight), 1:{layers})" if is_layered else "log(weight)"
        maybe(0.1 if is_layered else 0.2, "offset", offset)
        self.factors(0.25, y.endswith("level"))
        maybe(0.1, "exclude", "2", "c(1, 3)", "which(seq_len({p}) %% 3 == 0)")
        maybe(0.1, "lower.limits", "0", "-0.1", "c(0, rep(-Inf, {p} - 1))")
        maybe(0.07, "upper.limits", "0.2", "rep(c(0.1, Inf), length.out = {p})")
        maybe(0.2, "standardize", "FALSE", "F", "TRUE")
        maybe(0.12 * (family != "'cox'"), "intercept", "FALSE")
        maybe(0.4 * (family == "'multinomial'"), "type.multinomial", "'grouped'")
        maybe(0.2 * (family == "'mgaussian'"), "standardize.response", "TRUE")
        maybe(0.2 * (family == "'binomial'"), "type.logistic", "'modified.Newton'")
        maybe(0.3 * (family == "'cox'"), "cox.ties", "'efron'", "'breslow'")
        maybe(0.05, "thresh", "1e-10")
        maybe(0.05, "dfmax", "5")
        is_slow = is_object or "entry" in y or "strat" in y
        grids = ["10^seq(3, -2, length = 30)", "c(0.2, 0.1, 0.05)", "seq(0.02, 0.5, by = 0.04)"]
        if not maybe(0.25, "lambda", *grids, *["0.05"] * (not self.is_tuned)):
            maybe(1.0 if is_slow else 0.15, "nlambda", "20")
            maybe(1.0 if is_slow and self.is_wide else 0.1, "lambda.min.ratio", "0.1")
        if maybe(0.15 * (not (self.is_wide or is_layered or is_slow)), "relax", "TRUE"):
            script.share = 1.0 if self.is_tuned else self.pick([0.0, 0.5, 1.0])
            maybe(1.0 * ("lambda" not in script.arguments), "nlambda", "20")
        if self.is_tuned:
            if not maybe(0.4, "foldid", "rep_len(1:4, nrow(x))"):
                maybe(1.0, "nfolds", "3", "5")
            measures = {"'binomial'": ["'auc'", "'class'"], "'cox'": ["'C'"]}
            maybe(0.3, "type.measure", *measures.get(family, ["'mae'", "'deviance'"]))
            maybe(0.1, "keep", "TRUE")

    def caret(self) -> None:
        script, maybe = self.script, self.maybe
        matrices = {"columns": 2, "as.data.frame(columns)": 1, "model.matrix(~ ., frame)[, -1]": 2}
        y = self.data(matrices, ["level", "level", _LABELS[2], _LABELS[2], "kind"])
        if "frame)[" in script.variables["x"]:
            script.variables["formula"] = "TRUE"
        script.arguments |= {"method": "'glmnet'", "trControl": "trainControl('cv', 3)"}
        grids = [
            "expand.grid(alpha = c(0, 0.5, 1), lambda = 10^(-3:0))",
            "expand.grid(alpha = 1, lambda = seq(0, 0.3, by = 0.05))",
            "data.frame(alpha = 0, lambda = 0.01)",
        ]
        maybe(0.6, "tuneGrid", *grids)
        maybe(
            0.45, "preProcess", "c('center', 'scale')", "c('center', 'scale')", "'range'", "'pca'"
        )
        maybe(0.2, "weights", "weight")
        maybe(0.15, "standardize", "FALSE")
        if "preProcess" not in script.arguments:
            self.factors(0.25, y == "level")

    def ncvreg(self) -> None:
        maybe, is_grouped = self.maybe, self.script.package == "grpreg"
        families = {"": ["level", "100 * level"], "'binomial'": _LABELS, "'poisson'": ["count"]}
        family = self.pick(list(families))
        if self.script.function.endswith("surv"):
            y = self.data(_MATRICES, [*_TIMES, "cbind(time, status)"])
        else:
            y = self.data(_MATRICES, families[family])
            maybe(bool(family), "family", family)
        if is_grouped:
            pairs = "ceiling(seq_len({p}) / 2)"
            groups = [pairs, f"{pairs} - 1", "factor(rep_len(c('z', 'b', 'k'), {p}))"]
            maybe(1.0, "group", *groups)
            given = self.script.arguments["group"]
            maybe(0.3, "group.multiplier", f"rep_len(c(1, 2, 0.5), sum(unique({given}) != 0))")
            maybe(
                0.6, "penalty", "'grLasso'", "'grMCP'", "'grMCP'", "'grSCAD'", "'grSCAD'", "'gel'"
            )
        else:
            maybe(0.7, "penalty", "'lasso'", "'MCP'", "'SCAD'")
            self.factors(0.3, y.endswith("level"))
        maybe(0.3, "gamma", "5", "8")
        maybe(0.12, "alpha", "0.5")
        maybe(0.3, "nlambda", "40")
        maybe(0.15, "lambda.min", "0.1")
        maybe(1.0 * self.is_tuned, "nfolds", "3", "5")

    def written(self) -> Script:
        script = self.script
        {"glmnet": self.glmnet, "caret": self.caret}.get(script.package, self.ncvreg)()
        # R interpolates between its lambdas, which is close only on its own fine grid.
        is_fine = not script.arguments.keys() & {"lambda", "nlambda"}
        if self.is_tuned:
            script.lam = self.pick([None, "lambda.min"])
        elif script.package != "caret":
            script.lam = self.pick(["on", "between"]) if is_fine else "on"
        return script


def draw(rng: np.random.Generator) -> Script:
    return _Writer(rng).written()
