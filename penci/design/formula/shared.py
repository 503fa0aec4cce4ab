"""One basis for several imputed copies of a data frame."""

import re
from collections.abc import Sequence

import pandas as pd

from penci._errors import InputError
from penci.design.formula.coding import Variable
from penci.design.formula.columns import Columns, ColumnType, only_converted
from penci.design.formula.encoder import FormulaEncoder
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.names import columns_read
from penci.design.formula.source import MAX_COLUMNS, shown_levels
from penci.design.formula.syntax import display

# The summaries that grow with the number of rows.
_TOTAL = re.compile(r"\b(sum|len|count|size|shape)\b")


def shared_encoder(own: FormulaEncoder, frames: Sequence[pd.DataFrame]) -> FormulaEncoder:
    """The formula of one copy's encoder, with knots, centres and levels that suit all `frames`.

    A variable with no imputed value is learned from one copy, just as in a single fit. The others
    are learned from all the copies together, so they span every value, in any order of the copies.
    """
    first, formula = frames[0], own.formula
    imputed = {name for name in first if not all(first[name].equals(f[name]) for f in frames)}
    if not imputed:
        return own
    if own.unrepeatable is not None:
        raise InputError(
            f"{own.unrepeatable} depends on the other rows, so the copies cannot share it; compute "
            "it as a column of each copy"
        )
    stack, memory = pd.concat(frames, ignore_index=True), Memory()
    stack.attrs = first.attrs
    on_all, on_one = (
        Evaluator(Columns(rows), len(rows), memory, has_intercept=formula.intercept, copies=count)
        for rows, count in ((stack, len(frames)), (first, 1))
    )
    nodes = [*formula.variables, *formula.offsets]
    values = {n: on_all.variable(n) for n in nodes if imputed & set(columns_read([n], own.types))}
    for text in filter(_TOTAL.search, memory.summaries):
        raise InputError(f"{text} would add up all of the copies; use a mean, or type its value")
    values |= {node: on_one.variable(node) for node in nodes if node not in values}
    converted = only_converted(nodes)
    types = {name: ColumnType.of(on_all.columns[name], name in converted) for name in own.types}
    encoder = FormulaEncoder(formula, types, memory)
    variables = [
        Variable.of(j, display(node), values[node], shown_levels(values[node]))
        for j, node in enumerate(formula.variables)
    ]
    encoder.lay_out(variables, MAX_COLUMNS)
    encoder.training = own.training
    return encoder
