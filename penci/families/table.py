"""The table of families. Each name is a file in this folder that defines `FAMILY`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, get_args

from penci._errors import check_choice

if TYPE_CHECKING:
    from penci.families.family import Family

FamilyName = Literal["gaussian", "binomial", "poisson", "gamma"]

FAMILY_NAMES: tuple[str, ...] = get_args(FamilyName)


def as_family(name: Any) -> "Family":
    """The family with this name. It is loaded on first use, so that the names cost nothing."""
    return import_module(f"penci.families.{check_choice('family', name, FAMILY_NAMES)}").FAMILY
