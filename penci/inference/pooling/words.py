"""What every pooled result says of the imputation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from penci._errors import Doubt, listing
from penci._merging import merged_facts, merged_sentences
from penci._types import Array
from penci.design.copies import differing_terms
from penci.design.design import Design
from penci.design.imputed import Provenance
from penci.report.page import Page

RUBIN = "the rules of Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999)"

# Over repeated imputations a standard error varies by share / sqrt(2 (m - 1)) of itself (von Hippel
# 2020). He aims at the first of these. The second is a doubt: 20 copies reach it at a share of
# 0.77, which chance does not make of one half, and 5 copies at 0.35.
_STEADY, _UNSTEADY = 0.05, 0.125

_WIDE = "With so many columns, the imputation too has to assume that only some of them matter."


@dataclass(frozen=True)
class Words:
    """`sentences` go above the table and into a methods section, and `notes` below it."""

    sentences: tuple[str, ...]
    notes: tuple[str, ...]

    def page(self, pages: Sequence[Page]) -> Page:
        """The data sets' own words as one, with these sentences."""
        return replace(
            pages[0],
            lead=(*merged_sentences(page.lead for page in pages), *self.sentences),
            methods=(*merged_sentences(page.methods for page in pages), *self.sentences),
            facts=merged_facts([page.facts for page in pages]),
        )


def _too_few_copies(count: int, share: float) -> list[str]:
    variation = share / math.sqrt(2 * (count - 1))
    if variation <= _UNSTEADY:
        return []
    needed = 10 * math.ceil((1 + (share / _STEADY) ** 2 / 2) / 10)
    note = (
        f"The {count} imputed data sets are too few: up to {share:.0%} of a variance is due to the "
        f"missing values, so imputing again would change a standard error by about "
        f"{variation:.0%}. With m={needed} that would be {_STEADY:.0%} (von Hippel 2020)."
    )
    return [Doubt(note)]


def _mixed_bases(designs: Sequence[Design], columns: Collection[str]) -> list[str]:
    if not (terms := differing_terms(designs, columns)):
        return []
    return [
        f"Each data set gave {listing(terms)} its own knots, centre or scale, so the pooled "
        "coefficients mix different bases; penci.fit(formula, copies) uses one basis for all."
    ]


def imputation_words(
    designs: Sequence[Design],
    share: Array | float,
    *,
    rule: str = RUBIN,
    columns: Collection[str] = (),
    is_sparse: bool = False,
) -> Words:
    """The sentences and notes of any pooled result. Its caller warns of their doubts.

    Args:
        designs: Those of the imputed copies.
        share: For each estimate, that of its variance which is due to the missing values.
        rule: How the results were pooled.
        columns: Those whose coefficients the result depends on one by one, and not only through
            the fitted curve.
        is_sparse: Whether the method assumes that few coefficients are large.
    """
    count, base = len(designs), designs[0].base
    sentences = [f"The results of {count} imputed data sets were pooled by {rule}."]
    notes = _too_few_copies(count, float(np.max(share, initial=0.0)))
    if (made := Provenance.of(base.frame)) is not None:
        sentences.insert(0, made.method)
        notes += [*map(Doubt, made.doubts), *made.disagreements(base)]
    notes += [_WIDE] * (is_sparse or base.p >= base.observations) + _mixed_bases(designs, columns)
    return Words(tuple(sentences), tuple(notes))
