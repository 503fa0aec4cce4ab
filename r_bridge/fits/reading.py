"""Find an R fit, and the reader for its class."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from penci import InputError
from penci._interface import listing
from r_bridge import objects
from r_bridge.fits import caret, glmnet, ncvreg
from r_bridge.fits.saved import Saved
from r_bridge.packages.glmnet import default_ties

if TYPE_CHECKING:
    from penci._interface import RValue

_KINDS = "a fit of glmnet, ncvreg or grpreg, of their cross-validation, or of caret's train"
_READERS: dict[str, Callable[["RValue"], Saved]] = {
    "glmnet": glmnet.read_path,
    "cv.glmnet": glmnet.read_cv,
    "train": caret.read,
    **dict.fromkeys(["ncvreg", "grpreg"], ncvreg.read_path),
    **dict.fromkeys(["cv.ncvreg", "cv.ncvsurv", "cv.grpreg"], ncvreg.read_cv),
}


def _interpret(value: "RValue") -> Saved:
    kind = next((kind for kind in value.classes if kind in _READERS), None)
    if kind is None:
        found = f"class {listing(value.classes)}" if value.classes else "no class"
        raise InputError(f"from_r needs {_KINDS}; this one has {found}")
    try:
        saved = _READERS[kind](value)
        if len(saved.coef) != saved.lambdas.size or not saved.lambdas.size:
            raise ValueError("its lambdas are not those of its coefficients")
    except InputError:
        raise
    except (LookupError, StopIteration, TypeError, ValueError) as error:
        raise InputError(
            f"this {kind} object is incomplete ({error}); pass it just as R returned it"
        ) from error
    return saved


def read(source: Any) -> Saved:
    """The contents of an R object, of one named in R's workspace, or of an rds file."""
    if objects.is_file(source):
        return _interpret(objects.from_file(source))
    by_name = isinstance(source, str) and source != ""
    if not (by_name or objects.is_r_object(source)):
        raise InputError(
            f"from_r needs {_KINDS}, not a Python {type(source).__name__}; converting one loses "
            'its class, so pass its name in R instead, as in from_r("fit", X, y), or an rds file'
        )
    value = objects.from_session(source)
    if by_name and not value:
        raise InputError(f"R's workspace has no object named {source!r}; fit the model first")
    saved = _interpret(value)
    if (saved.package, saved.options["family"], saved.ties) == ("glmnet", "cox", None):
        return replace(saved, ties=default_ties())
    return saved
