"""For `penci.table`: which column each result of `effects` or `joint_test` belongs to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing, suggestion
from penci.design.design import Design
from penci.solver.matrix.moments import as_matrix
from penci.tables.block import Block


def _mark(design: Design) -> float:
    """A number that tells the rows and predictors of one data set from those of another."""
    if hasattr(design.encoder, "training") and design.encoder.training.shape[1]:
        hashes = pd.util.hash_pandas_object(design.encoder.training, index=False)
        return float((hashes % 2**20).sum())
    is_first = np.isin(np.arange(design.n), np.unique(design.rows, return_index=True)[1])
    return float(as_matrix(design.X).correlate(1.0 * is_first).sum())


def _marks(designs: Sequence[Design]) -> list[float]:
    return sorted(_mark(design.base) for design in designs)


def _is_from(result: Any, block: Block) -> bool:
    """Whether it is of the block's model and data, and pooled if the block is."""
    theirs, ours = result._designs, block.result._account.designs
    return bool(
        len(theirs) == len(ours)
        and (theirs[0].response, theirs[0].family.name) == (ours[0].response, ours[0].family.name)
        and theirs[0].names.index.equals(ours[0].names.index)
        and np.array_equal(np.unique(theirs[0].rows), np.unique(ours[0].rows))
        and np.allclose(_marks(theirs), _marks(ours), 1e-12)
    )


def _listed(argument: str, given: Any, kind: type, call: str) -> list[Any]:
    found = list(given) if isinstance(given, Sequence) else [] if given is None else [given]
    for result in found:
        if not isinstance(result, kind):
            raise InputError(f"{argument} needs results of {call}, not {type(result).__name__}")
    return found


def _home(argument: str, result: Any, blocks: list[Block]) -> Block:
    what = (
        f"the effect of {result.term}"
        if argument == "effects"
        else f"the test of {listing(result.terms)}"
    )
    homes = [block for block in blocks if _is_from(result, block)]
    if not homes:
        where = f" than {blocks[0].title}" * bool(len(blocks) == 1 and blocks[0].title)
        raise InputError(
            f"{what} is from another model or other data{where}; it must come from the same fit as "
            "its intervals, and be pooled if they are"
        )
    if len({block.result for block in homes}) > 1:
        titles = listing(repr(block.title) for block in homes)
        raise InputError(
            f"{what} suits several columns ({titles}); pass {argument} as a dict by column"
        )
    result = homes[0].result
    if result._account.design.layers > 1:
        raise InputError(f"{argument} go with one response that is not multinomial")
    if result.target != "model" or result.simultaneous or "p_adjusted" in homes[0].terms:
        raise InputError(f'{argument} go with plain intervals, for target="model"')
    return homes[0]


def by_block(
    argument: str, given: Any, kind: type, call: str, blocks: list[Block]
) -> dict[Block, tuple[Any, ...]]:
    """`given` is one result, a list of them, or a dict of those by the columns' titles."""
    found: dict[Block, tuple[Any, ...]] = dict.fromkeys(blocks, ())
    for title, part in given.items() if isinstance(given, Mapping) else [(None, given)]:
        among = [block for block in blocks if title is None or block.title == str(title)]
        if not among:
            hint = suggestion(title, [block.title for block in blocks if block.title])
            raise InputError(f"{argument} names {title!r}, which is no column's title; {hint}")
        for result in _listed(argument, part, kind, call):
            found[_home(argument, result, among)] += (result,)
    return found
