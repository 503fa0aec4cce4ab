"""The works that results and the manual cite. A report lists those that its text names."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files


@cache
def bibliography() -> list[str]:
    """Each entry starts with its authors and year, as "Lin, D. Y. and Wei, L. J. (1989)."."""
    return files("penci.report").joinpath("references.txt").read_text("utf-8").splitlines()


def _citation(entry: str) -> str:
    """A pattern for the ways in which a text names the entry."""
    authors, year = re.split(r" \((\d{4})\)", entry)[:2]
    names = [re.escape(name) for name in re.findall(r"(?:^|\., | and )([^.,]+),", authors)]
    forms = [" and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))]
    forms += [rf"{names[0]} et al\."] * (len(names) > 2)
    return rf"(?<!and )(?:{'|'.join(forms)})(?:'s)? \(?{year}"


def cited_in(sentences: Iterable[str]) -> list[str]:
    text = " ".join(" ".join(sentences).split())
    return [entry for entry in bibliography() if re.search(_citation(entry), text)]
