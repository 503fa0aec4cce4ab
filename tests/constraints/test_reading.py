"""Constraints as users write them, and what is said of those that cannot be used."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import penci
from penci.design.names import Names
from penci.fitting.constraints import read_constraints

INF = np.inf
NAMES = Names(
    7,
    ("a", "b", "a b", "log(a + 1)", "dose[low]", "dose[high]", "2x"),
    {"dose": [4, 5]},
)


def rows(text, names=NAMES):
    found = read_constraints(text, names)
    return [
        ({names.index[j]: row[j] for j in np.flatnonzero(row)}, low, high)
        for row, low, high in zip(found.weights, found.low, found.high, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b = 0", [({"a": 1, "b": 1}, 0, 0)]),
        ("a>=b", [({"a": 1, "b": -1}, 0, INF)]),
        ("2*a - b/4 + 1 == 3e-1", [({"a": 2, "b": -0.25}, -0.7, -0.7)]),
        ("-(a - b) * 3 ≤ −2", [({"a": -3, "b": 3}, -INF, -2)]),
        ("a b + log(a + 1) <= 2x", [({"a b": 1, "log(a + 1)": 1, "2x": -1}, -INF, 0)]),
        ("`a b` = `a`", [({"a b": 1, "a": -1}, 0, 0)]),
        ("sum(dose) = 1", [({"dose[low]": 1, "dose[high]": 1}, 1, 1)]),
        (
            "0 <= dose[low] <= dose[high]",
            [({"dose[low]": -1}, -INF, 0), ({"dose[low]": 1, "dose[high]": -1}, -INF, 0)],
        ),
        *(
            (text, [({"a": 1, "b": 1}, 1, 1), ({"b": 1}, 0, INF)])
            for text in ("a + b = 1; b >= 0", "a + b = 1, b >= 0", "\na +\n b = 1\nb >= 0\n")
        ),
        (
            ["a = 1", LinearConstraint([[0, 2, 0, 0, 0, 0, 0], np.ones(7)], [0, -INF], [1, INF])],
            [({"a": 1}, 1, 1), ({"b": 2}, 0, 1)],
        ),
    ],
)
def test_a_constraint_is_read(text, expected):
    assert rows(text) == expected


def test_a_sum_of_thousands_is_read():
    names = Names(5000)
    assert rows(" + ".join(names.index) + " = 0", names) == [(dict.fromkeys(names.index, 1), 0, 0)]


@given(
    st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="`"), min_size=1),
        min_size=2,
        unique=True,
    )
)
def test_any_name_is_a_name_in_backticks(given):
    text, names = f"`{given[0]}` >= 2 * `{given[1]}`", Names(len(given), tuple(given))
    assert rows(text, names) == [({given[0]: 1, given[1]: -2}, 0, INF)]


@given(st.text("ab 012+-*/()=<>;`.e[]sum\n", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        found = read_constraints(text, NAMES)
    except penci.InputError:
        return
    assert found is None or (found.weights.any(axis=1) & (found.low <= found.high)).all()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("a + bb = 0", "names 'bb', which is not a column; did you mean 'b'"),
        ("dose[none] <= a", r"dose has dose\[low\], dose\[high\]. A reference level has no column"),
        ("dose >= 0", r"write sum\(dose\)"),
        ("Intercept = 0", "intercept, which cannot be constrained"),
        ("a + b", "needs .* one of =, <= and >= at its end"),
        ("a = ", "needs a name or a number at its end"),
        ("2 a = 1", "before 'a'"),
        ("a * b = 0", "not linear"),
        ("a / b = 1", "not linear"),
        ("a ^ 2 <= 1", "has '\\^'"),
        ("a > b", "write >="),
        ("a - a = 1", "involves no coefficient"),
        ("a = 1e999", "too large"),
        ("(" * 500 + "a = 0", "too many brackets"),
        ({"a": 1}, "must be text .* not dict"),
        (np.ones((1, 7)), "must be text .* not ndarray"),
        (LinearConstraint(np.ones(8), 0, 0), "has 8 columns, but the model has 7"),
        (LinearConstraint(np.full(7, np.nan), 0, 0), "missing or infinite weights"),
        (LinearConstraint(np.ones(7), 1, 0), "no coefficients can satisfy row 0"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(constraints, message):
    with pytest.raises(penci.InputError, match=message):
        read_constraints(constraints, NAMES)


@pytest.fixture
def data(rng):
    X = pd.DataFrame(rng.normal(size=(50, 4)), columns=list("abcd"))
    return X, X["a"] + rng.normal(size=50)


@pytest.mark.parametrize(
    ("constraints", "options", "message"),
    [
        ("c >= 0; a >= b + 1; d = 2; b >= a", {}, "satisfy 'a >= b \\+ 1', 'b >= a' at once$"),
        ("a + b = 1; 2*a + 2*b = 3", {}, "satisfy 'a \\+ b = 1', '2\\*a \\+ 2\\*b = 3' at once"),
        ("a >= 1e-9; a <= 0", {}, "at once"),
        ("a + b <= -1", {"lower": 0}, "given that lower or upper bounds a, b"),
        ("a >= 1", {"penalty_factor": {"a": np.inf}}, "given that penalty_factor excludes a"),
        ("a >= 1", {"keep": "a", "keep_coef": [0.5]}, "given that keep_coef fixes a"),
        ("a >= 1", {"penalty": penci.AdaptiveLasso(initial=[0, 1, 1, 1])}, "weights exclude a"),
        (LinearConstraint([[1, 0, -2, 0]] * 2, [1, -1], [2, 0]), {}, "'1 <= a - 2\\*c <= 2'"),
    ],
)
def test_constraints_that_nothing_satisfies_are_named(data, constraints, options, message):
    with pytest.raises(penci.InputError, match=f"infeasible: no coefficients .*{message}"):
        penci.fit(*data, constraints=constraints, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, X, y: penci.fit(X, y, penalty="mcp", constraints="a = b"),
        lambda fit, X, y: penci.fit(X, y, penalty="group", constraints="a = b"),
        lambda fit, X, y: penci.fit(
            X, y.round().clip(-1, 1), family="multinomial", constraints="a = b"
        ),
        lambda fit, X, y: penci.confint(fit, target="selected"),
        lambda fit, X, y: penci.confint(fit, target="selected", method="randomized"),
        *(
            lambda fit, X, y, method=method: penci.confint(fit, method=method, terms="c")
            for method in ("lu2017", "yu2019", "bootstrap", "vandegeer2014", "double-selection")
        ),
        lambda fit, X, y: penci.region(fit, ["a", "c"], target="penalized"),
        lambda fit, X, y: penci.sample(fit, 5),
        lambda fit, X, y: penci.tail_probability(fit),
        lambda fit, X, y: penci.sign_recovery(fit),
        lambda fit, X, y: penci.discover(X, y, constraints="a = b"),
        lambda fit, X, y: penci.split_confint(X, y, constraints="a = b"),
    ],
)
def test_a_call_that_cannot_honour_constraints_refuses_them(data, call):
    fit = penci.fit(*data, constraints="a = b")
    with pytest.raises(penci.InputError, match="constraint"):
        call(fit, *data)
