"""The dialect's bases: splines, polynomials and scaling, each fixed by the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from penci._errors import InputError
from penci._types import Array
from penci.design.formula.calls import Context, Function
from penci.design.formula.functions import known_numbers, quantiles
from penci.design.formula.values import Value, Vector, elementwise, plain

#: The most columns that one basis may have, and the highest degree.
MAX_BASIS, MAX_DEGREE = 500, 30


def _basis(x: Vector, columns: Any, first: int = 1) -> Vector:
    if x.labels:
        raise InputError("it needs one column, but meets several")
    data = np.where(np.isfinite(x.numbers()), np.array(columns, dtype=float), np.nan)
    return Vector("number", data, x.by_row, labels=tuple(map(str, range(first, first + len(data)))))


def _finite(x: Vector) -> Array:
    """Its numbers, with zeros in the places where `_basis` will put gaps."""
    return np.nan_to_num(x.numbers(), nan=0, posinf=0, neginf=0)


def _known(x: Vector) -> Array:
    if np.isinf(numbers := known_numbers(x)).any():
        raise InputError("its variable has infinite values")
    return numbers


def _checked(name: str, count: int, least: int, most: int = MAX_BASIS) -> int:
    if not least <= count <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {count}")
    return count


def _typed(name: str, values: Vector) -> Array:
    if values.by_row or not np.isfinite(values.numbers()).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return np.sort(values.numbers())


def _knots(x: Vector, inner: int, knots: Vector | None, ends: Array, order: int) -> Array:
    """Those given, or `inner` quantiles, between the ends repeated `order` times."""
    if ends.size != 2 or not ends[0] < ends[1]:
        raise InputError("it needs a variable that varies, and two different boundary knots")
    if knots is not None:
        places = _typed("knots", knots)
    else:
        inside = known_numbers(x.take((x.numbers() >= ends[0]) & (x.numbers() <= ends[1])))
        places = quantiles(inside, np.linspace(0, 1, inner + 2)[1:-1])
    if ((places < ends[0]) | (places > ends[1])).any():
        raise InputError(f"its knots must lie between {ends[0]:g} and {ends[1]:g}, its boundary")
    return np.concatenate([[ends[0]] * order, places, [ends[1]] * order])


def _ends(x: Vector, given: Vector | None) -> Array:
    return quantiles(_known(x), np.array([0.0, 1])) if given is None else _typed("the ends", given)


def ns(
    x: Vector,
    df: int | None = None,
    knots: Vector | None = None,
    intercept: bool = False,
    Boundary_knots: Vector | None = None,
    *,
    context: Context,
) -> Vector:
    """Cubic between the boundary knots and linear beyond them, in the basis that R uses."""
    inner = max(_checked("df", 1 if df is None else df, 1) - 1 - intercept, 0)
    places = context.numbers("knots", lambda: _knots(x, inner, knots, _ends(x, Boundary_knots), 4))
    _checked("the number of knots", places.size - 8, 0)
    ends, first, numbers = places[[0, -1]], int(not intercept), _finite(x)
    if np.isin(places[4:-4], ends).any():
        raise InputError("ns needs knots strictly inside the range of its variable; lower df")
    splines, inside = BSpline(places, np.eye(places.size - 4), 3), np.clip(numbers, *ends)
    basis = splines(inside) + (numbers - inside)[:, None] * splines(inside, 1)
    # The combinations whose second derivative vanishes at both ends.
    natural = np.linalg.qr(splines(ends, 2)[:, first:].T, mode="complete")[0][:, 2:]
    return _basis(x, (basis[:, first:] @ natural).T)


def bs(
    x: Vector,
    df: int | None = None,
    knots: Vector | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Vector | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
    *,
    intercept: bool = False,
    Boundary_knots: Vector | None = None,
    context: Context,
) -> Vector:
    """B-splines. Where R has `intercept` and `Boundary.knots`, Python has the next three."""
    from formulaic.transforms import basis_spline

    whole, order = intercept or include_intercept, _checked("degree", degree, 0, MAX_DEGREE) + 1
    inner = 0 if df is None else _checked("df", df, degree + whole) - degree - whole

    def learn() -> Array:
        is_pair = lower_bound is not None and lower_bound.size == 2
        ends = _ends(x, lower_bound if is_pair else Boundary_knots)
        if lower_bound is not None and not is_pair:
            ends[0] = lower_bound.numbers()[0]
        ends[1] = ends[1] if upper_bound is None else upper_bound
        return _knots(x, inner, knots, ends, order)

    places = context.numbers("knots", learn)
    _checked("the number of knots", places.size - 2 * order, 0)
    state = {"knots": places.tolist(), "lower_bound": places[0], "upper_bound": places[-1]}
    numbers = np.where(np.isfinite(x.numbers()), x.numbers(), places[0])
    columns = basis_spline(
        numbers, None, None, degree, whole, None, None, extrapolation, _state=state
    )
    found = _basis(x, list(columns.values()), first=int(not include_intercept))
    return replace(found, spans_intercept=include_intercept or None)


def _cubic(cyclic: bool) -> Function:
    def spline(
        x: Vector,
        df: int | None = None,
        knots: Vector | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        constraints: Value = ...,
        *,
        extrapolation: str = "extend",
        context: Context,
    ) -> Vector:
        """The cubic regression splines of Wood (2017), centred where there is an intercept."""
        from formulaic.transforms.cubic_spline import cubic_spline

        state: dict[str, Any] = {}
        if context.learning:
            _checked("df", 1 if df is None else df, 1)
            default = "center" if context.has_intercept else None
            cubic_spline(
                _known(x),
                df,
                None if knots is None else _typed("knots", knots),
                lower_bound,
                upper_bound,
                default if constraints is ... else plain(constraints),
                cyclic,
                extrapolation,
                _state=state,
            )
        places = context.numbers("knots", lambda: state["knots"])
        _checked("the number of knots", places.size, 2, MAX_BASIS + 2)
        rules = state.get("constraints")
        rules = context.numbers("constraints", lambda: [] if rules is None else np.ravel(rules))
        state = {"knots": places, "lower_bound": places[0], "upper_bound": places[-1]}
        state["constraints"] = rules.reshape(-1, places.size - cyclic) if rules.size else None
        # One more value, since an empty vector is not taken.
        numbers = np.append(np.where(np.isfinite(x.numbers()), x.numbers(), places[0]), places[0])
        columns = cubic_spline(numbers, cyclic=cyclic, extrapolation=extrapolation, _state=state)
        return _basis(x, [column[:-1] for column in columns.values()])

    return spline


def _harrell_knots(x: Array, count: int) -> Array:
    """Harrell's (2015, section 2.4.6) quantiles, with heavy ties at either end set aside."""
    x, (distinct, ties) = np.sort(x), np.unique(x, return_counts=True)
    if x.size < 6 or distinct.size < 3:
        raise InputError("it needs at least 6 rows, with 3 different values")
    if distinct.size - 2 <= count:
        return distinct[1:-1]
    outer = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    shares = ties / x.size
    is_heavy = (shares[[0, -1]] >= 0.05) & (shares[1:-1].max() < 0.05)
    beside = distinct[[1, -2]][is_heavy]
    rest = x[
        (x > distinct[1] if is_heavy[0] else True) & (x < distinct[-2] if is_heavy[1] else x == x)
    ]
    free = count - beside.size
    found = quantiles(rest, np.linspace(outer, 1 - outer, free) if free > 1 else np.array([0.5]))
    if rest.size < 100:
        found[0] = found[0] if is_heavy[0] else rest[4]
        found[-1] = found[-1] if is_heavy[1] else rest[-5]
    return np.unique(np.append(found, beside))


def rcs(x: Vector, parms: Vector | None = None, *, context: Context) -> Vector:
    """Harrell's restricted cubic spline, given its knots or their number. It starts with x."""

    def learn() -> Array:
        if parms is not None and parms.size > 1:
            return np.unique(_typed("knots", parms))
        count = 5 if parms is None else int(_typed("the number of knots", parms)[0])
        return _harrell_knots(_known(x), _checked("the number of knots", count, 3))

    knots, numbers = context.numbers("knots", learn), _finite(x)
    if not 3 <= knots.size <= MAX_BASIS:
        raise InputError(f"it has {knots.size} different knots, and needs at least 3; give them")
    cubes = np.maximum(numbers - knots[:, None], 0) ** 3 / (knots[-1] - knots[0]) ** 2
    share = ((knots[-1] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
    return _basis(x, [numbers, *(cubes[:-2] - share * cubes[-2] + (share - 1) * cubes[-1])])


def _orthogonal(x: Array, degree: int, alpha: list[float], norms2: list[float]) -> Array:
    """Forsythe's (1957) recurrence. Coefficients that the lists lack are found, and added."""
    columns = [np.ones_like(x)]
    for k in range(degree + 1):
        if len(norms2) == k:
            norms2.append(float(np.sum(columns[k] ** 2)))
            alpha.append(float(np.sum(x * columns[k] ** 2) / np.float64(norms2[k])))
        if k < degree:
            earlier = np.divide(norms2[k], norms2[k - 1]) * columns[k - 1] if k else 0
            columns.append((x - alpha[k]) * columns[k] - earlier)
    return np.array(columns[1:]) / np.sqrt(norms2[1 : degree + 1])[:, None]


def poly(x: Vector, degree: int = 1, raw: bool = False, *, context: Context) -> Vector:
    _checked("degree", degree, 1, MAX_DEGREE)
    if raw:
        return _basis(x, [x.numbers() ** k for k in range(1, degree + 1)], first=0)
    alpha, norms2 = list[float](), list[float]()
    if context.learning:
        if degree >= np.unique(_known(x)).size:
            raise InputError("degree must be less than the number of different values")
        _orthogonal(_known(x), degree, alpha, norms2)
        norms2 = [norm / context.copies for norm in norms2]
    alpha, norms2 = (
        context.learned("alpha", lambda: alpha),
        context.learned("norms2", lambda: norms2),
    )
    if len(norms2) <= degree:
        raise InputError("its coefficients were not kept")
    return _basis(x, _orthogonal(_finite(x), degree, alpha, norms2))


def scale(
    x: Vector, center: Value = True, scale: Value = True, ddof: float = 1, *, context: Context
) -> Vector:
    """Each of `center` and `scale` is a number, or says whether to find one."""

    def chosen(choice: Any, found: Array, neither: float) -> Any:
        return (found if choice else neither) if isinstance(choice, bool | np.bool_) else choice

    numbers = x.numbers()
    known = numbers[..., ~x.missing]
    if context.learning and not known.size:
        raise InputError("it has no values to go by")
    middle = context.numbers("center", lambda: chosen(plain(center), known.mean(axis=-1), 0))
    middle = middle[:, None] if x.labels else middle
    spare = np.float64(known.shape[-1] - ddof * context.copies)
    spread = np.sqrt(np.sum((known - middle) ** 2, axis=-1) / spare)
    spread = context.numbers("scale", lambda: chosen(plain(scale), spread, 1))
    if max(middle.size, spread.size) > max(len(x.labels), 1):
        raise InputError("center and scale must each be one number")
    return elementwise("number", (numbers - middle) / (spread[:, None] if x.labels else spread), x)


def center(x: Vector, context: Context) -> Vector:
    return scale(x, scale=False, context=context)


def standardize(
    x: Vector, center: Value = True, rescale: Value = True, ddof: float = 0, *, context: Context
) -> Vector:
    return scale(x, center, rescale, ddof, context=context)


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (ns, bs, rcs, poly)},
    **{function.__name__: function for function in (scale, center, standardize)},
    "cr": _cubic(cyclic=False),
    "cs": _cubic(cyclic=False),
    "cc": _cubic(cyclic=True),
}
