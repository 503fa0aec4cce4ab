"""For `penci.table`: where the p-value of a joint test stands, and what it tested."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from penci._errors import InputError, listing
from penci.inference.joint.tests import JointTest
from penci.tables.block import Block, Key
from penci.tables.effect_rows import is_own_row
from penci.tables.naming import labelled


@dataclass(frozen=True)
class Placed:
    """A test in its row. A heading that the table lacks goes above the rows that it `heads`."""

    test: JointTest
    key: Key
    label: str
    heads: tuple[str, ...] = ()


def _by_term(block: Block, columns: list[str]) -> list[str]:
    """These columns, with each term that is there in full under its own name."""
    names, found = block.design.names, {column: column for column in columns}
    for term, places in names.terms.items():
        if set(own := names.of(places)) <= set(columns):
            found |= dict.fromkeys(own, term)
    return list(dict.fromkeys(found.values()))


def _heading(block: Block, columns: list[str]) -> tuple[str, tuple[str, ...]] | None:
    """The variable or term whose coefficients these are, with the rows that need a heading."""
    design, names, terms = block.design, block.design.names, _by_term(block, columns)
    references, compared = design.encoder.references, [effect.term for effect in block.effects]
    for variable in (*compared, *references):
        own = {term for term in names.terms if is_own_row(design, term, variable)}
        if set(terms) == own or set(columns) == set(names.of(names.variables.get(variable, []))):
            return variable, ()
    is_replaced = any(is_own_row(design, terms[0], variable) for variable in compared)
    if len(terms) > 1 or is_replaced or not set(columns) & set(block.terms.index):
        return None
    if terms[0] in references:
        return terms[0], ()
    return (terms[0], tuple(columns)) if len(columns) > 1 else None


def placed(block: Block, labels: Mapping[str, str]) -> list[Placed]:
    """A test of anything but one variable or term gets a row of its own."""
    found: dict[Key, Placed] = {}
    for test in block.tests:
        if test._method.target != "model":
            raise InputError('a table needs tests with target="model", as its intervals have')
        columns = test._request.labels()
        terms = _by_term(block, columns)
        if (heading := _heading(block, columns)) is None or (heading[0], "") in found:
            words = listing(labelled((term, None), labels) for term in terms)
            place = Placed(test, (f"joint test of {sorted(terms)}", ""), f"Joint test of {words}")
        else:
            key = heading[0], ""
            place = Placed(test, key, labelled(key, labels), heading[1])
        if place.key in found:
            raise InputError(f"tests has two tests of {listing(terms)} for one column; pass one")
        found[place.key] = place
    return list(found.values())


def notes(block: Block, places: list[Placed]) -> Iterator[str]:
    for place in places:
        tested = place.test.terms
        which = f"the {len(tested)} coefficients" if len(tested) > 1 else "the coefficient"
        yield (
            f'The p-value in the row "{place.label}" tests that {which} of '
            f"{listing(_by_term(block, tested), 12)} {'are all' if len(tested) > 1 else 'is'} zero."
        )
    accounts: dict[str, list[str]] = {}
    for place in places:
        pooling = [s for s in place.test._words.lead[1:] if s not in block.result._account.lead]
        how = " ".join([place.test._how, *pooling])
        accounts.setdefault(how, []).append(f'"{place.label}"')
    for how, rows in accounts.items():
        yield how.replace("The test is", f"For {listing(rows, 40)}, the test is", 1)
