"""For `penci.table`: what a reader must know of each column."""

import re
from collections.abc import Iterator

import numpy as np

from penci._errors import Doubt, counted
from penci.design.copies import differing_terms
from penci.tables import effect_rows, joint_rows
from penci.tables.block import Block

_IN_SOME = r"(In \d+ of the \d+ data sets: )?"
# Besides every doubt, a table repeats the notes that say these things.
_REPEATED = re.compile(
    f"{_IN_SOME}(p_adjusted is by|Each class is compared|The hazards do not look|Constraints:"
    "|The model is taken to satisfy)"
)
_LEFT_OUT = re.compile(rf"{_IN_SOME}Left out [\d,]+ rows? with ")
_MIXED_BASES = "Each data set gave"


def for_a_reader(note: str) -> str:
    """Without its advice on what to call."""
    note = note.replace("p_adjusted", "Adjusted p")
    return re.split("; penci[.]|: a coefficient is", note)[0].rstrip(".") + "."


def _left_out(block: Block, blocks: list[Block]) -> list[str]:
    """The fit's own count; or if its rows were dropped beforehand, that against a pooled column."""
    if said := [note for note in block.result.notes if _LEFT_OUT.match(note)]:
        return said
    for other in blocks:
        fewer = np.unique(other.design.rows).size - np.unique(block.design.rows).size
        if other.is_pooled and not block.is_pooled and fewer > 0:
            return [f"That is {counted(fewer, 'row')} fewer than in {other.title}."]
    return []


def _on_methods(block: Block, shown: list[str], tests: list[joint_rows.Placed]) -> Iterator[str]:
    lead = block.result._account.lead
    yield " ".join(sentence for sentence in lead[2:] if not sentence.startswith("Penalty"))
    notes = block.result.notes
    yield from (for_a_reader(n) for n in notes if isinstance(n, Doubt) or _REPEATED.match(n))
    if differing_terms(block.designs, shown):
        yield from (for_a_reader(note) for note in notes if note.startswith(_MIXED_BASES))
    yield from effect_rows.reading_notes(block.design, set(shown))
    if block.effects:
        yield 'A row with "vs" compares two values of a variable, counting every term that has it.'
    for effect in block.effects:
        if (how := effect._words.lead[2]) not in lead:
            yield f"For the comparisons of {effect.term}: {how}"
        yield from (for_a_reader(note) for note in effect.notes if isinstance(note, Doubt))
    yield from joint_rows.notes(block, tests)
    for note in (note for place in tests for note in place.test.notes):
        if isinstance(note, Doubt) or note.startswith(_MIXED_BASES):
            yield for_a_reader(note)


def footnotes(
    blocks: list[Block], shown: list[list[str]], tests: list[list[joint_rows.Placed]]
) -> Iterator[str]:
    """For each block, `shown` has the terms with a row. A note that is not true of every column
    names its own."""
    notes = {
        block.result: (block, list(_on_methods(block, own, places)))
        for block, own, places in zip(blocks, shown, tests, strict=True)
    }
    shared = set.intersection(*(set(own) for _, own in notes.values()))
    for block, own in notes.values():
        title = f"{block.title}: " * (block.title != "" and len(notes) > 1)
        covers = block.result._account.lead[0]
        yield " ".join([title + block.sample, *_left_out(block, blocks), covers])
        yield from (title + note for note in own if note and note not in shared)
    yield from (note for _, own in notes.values() for note in own if note in shared)
    sparse = [block.result._account.is_assumed for block in blocks if "fragility" in block.terms]
    if not all(sparse):
        yield "A debiased lasso assumes that few coefficients are large."
    if any(sparse):
        yield "Double selection assumes that few coefficients are nonzero."
    if any(block.terms["fragile"].any() for block in blocks):
        yield "† The estimate depends on that assumption."
