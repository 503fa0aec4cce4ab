"""For `penci.table`: the change in a variable that its effect is given for."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from penci._errors import check_number, listing
from penci.solver.matrix.moments import as_matrix
from penci.tables.block import Block

Units = Literal["sd"] | Mapping[str, float | Literal["sd"]] | None


def _own_sd(block: Block, term: str, per: Units) -> float | None:
    """If one is wanted. Of imputed data sets, the root of their mean variance."""
    names = block.design.names
    if term not in names.index or (per.get(term) if isinstance(per, Mapping) else per) != "sd":
        return None
    column = names.index.get_loc(term)
    values = as_matrix(block.design.X).block(np.array([column]))[0]
    is_part = any(column in columns and len(columns) > 1 for columns in names.terms.values())
    if per == "sd" and (is_part or np.unique(values).size <= 2 or ":" in term):
        return None
    variances = [
        d.moments.deviation[d.names.index.get_loc(term)] ** 2 / (1 - 1 / d.observations)
        for d in block.designs
    ]
    return float(np.sqrt(np.mean(variances)))


def _source(block: Block, blocks: list[Block], term: str) -> Block:
    """Beside pooled intervals every column takes their SD, so that the columns can be compared."""
    return next((b for b in blocks if b.is_pooled and term in b.terms.index), block)


def unit(block: Block, blocks: list[Block], term: str, per: Units) -> tuple[float, str]:
    """The change, and the words for it."""
    wanted = per.get(term) if isinstance(per, Mapping) else per
    if wanted is None or term not in block.design.names.index:
        return 1.0, ""
    if wanted != "sd":
        return check_number("per", wanted, above=0), f" (per {wanted:g})"
    source = _source(block, blocks, term)
    if (sd := _own_sd(source, term, per)) is not None:
        return sd, " (per SD)"
    return 1.0, ""


def unit_notes(
    blocks: list[Block], shown: list[list[str]], per: Units, labels: Mapping[str, str]
) -> Iterator[str]:
    """Which SDs were used for each block's `shown` terms, unless they are plainly the data's."""
    sds: dict[Block, dict[str, float]] = {}
    for block, terms in zip(blocks, shown, strict=True):
        for term in terms:
            source = _source(block, blocks, term)
            if (sd := _own_sd(source, term, per)) is not None:
                sds.setdefault(source, {})[term] = sd
    seen: dict[str, float] = {}
    differ = any(
        not np.isclose(seen.setdefault(term, sd), sd, 1e-9, 0)
        for own in sds.values()
        for term, sd in own.items()
    )
    for block, own in sds.items():
        sizes = listing((f"{sd:.3g} for {labels.get(t, t)}" for t, sd in own.items()), 40)
        if block.is_pooled and any(other.result is not block.result for other in blocks):
            yield f'In every column, one SD is that of the data sets of "{block.title}": {sizes}.'
        elif block.is_pooled:
            yield f"One SD, over all of the imputed data sets, is {sizes}."
        elif differ:
            yield f"{block.title} has its own SDs: {sizes}."
