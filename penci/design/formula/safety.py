"""Check that a formula can run nothing but known transforms, before it is saved or loaded."""

import ast
import re

import numpy as np

from penci._errors import InputError
from penci.design.formula.dialect import ALIASES
from penci.design.formula.encoder import FormulaEncoder
from penci.design.formula.functions import CONTEXT

_CONTRASTS = {"Treatment", "Poly", "Sum", "Helmert", "Diff"}
_FUNCTIONS = {*CONTEXT, *_CONTRASTS, "abs", "round", "C", "Q", "center", "scale", "standardize"}
_FUNCTIONS |= {"log10", "log2", "exp", "exp10", "exp2", "bs", "cc", "cr", "cs", "poly"}
#: What may follow each module's name and a dot.
_MEMBERS = {
    "np": {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
    | {"where", "clip", "round", "mean", "median", "std", "quantile", "pi", "e", "inf"},
    "contr": {"treatment", "SAS", "sum", "helmert", "diff", "poly"},
}
_METHODS = {"mean", "median", "std", "min", "max", "quantile", "abs", "clip", "isin", "between"}
_PLAIN = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.cmpop),
)
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`[^`]*`""")


def _is_known(node: ast.AST, names: set[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in names
    if isinstance(node, ast.Attribute):
        return node.attr in _MEMBERS.get(getattr(node.value, "id", ""), ())
    if isinstance(node, ast.keyword):
        return not (node.arg or "_").startswith("_") and _is_known(node.value, names)
    if isinstance(node, ast.Call):
        called = node.func
        is_method = isinstance(called, ast.Attribute) and called.attr in _METHODS
        is_method = is_method and _is_known(called.value, names)  # type: ignore[attr-defined]
        parts = (*node.args, *node.keywords)
        return (is_method or _is_known(called, _FUNCTIONS)) and all(
            _is_known(p, names) for p in parts
        )
    return isinstance(node, _PLAIN) and all(_is_known(p, names) for p in ast.iter_child_nodes(node))


def check_transforms(encoder: FormulaEncoder) -> None:
    """Refuse a formula that goes beyond arithmetic and known functions of its columns."""
    # A column called np would turn np.log into an attribute of the data.
    names = {*encoder.columns, *ALIASES.values(), *_CONTRASTS, "_column"}
    sides = [side for side in encoder.sides.values() if side is not None]
    for factor in (factor for side in sides for term in side for factor in term.factors):
        if factor.eval_method.value != "python":
            continue
        code = _QUOTED.sub(lambda found: found[1] or " _column ", factor.expr)
        try:
            is_known = "`" not in code and _is_known(
                ast.parse(code.strip(), mode="eval").body, names
            )
        except SyntaxError:
            is_known = False
        # formulaic finds quoted names by rules of its own, so none may look like part of a string.
        if not is_known or ("`" in factor.expr and re.search(r"""\\|"{3}|'{3}""", factor.expr)):
            term = encoder.translation.display(factor.expr)
            raise InputError(
                f"a saved formula may use only known transforms, which {term} is not; compute it "
                "as a column of the data"
            )
