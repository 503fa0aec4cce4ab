"""The table of families. Each name is a file in this folder that defines `FAMILY`."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, get_args

from penci._errors import InputError, check_choice

if TYPE_CHECKING:
    from penci.families.family import Family

FamilyName = Literal["gaussian", "binomial", "poisson", "negbin", "gamma", "multinomial", "cox"]

FAMILY_NAMES: tuple[str, ...] = get_args(FamilyName)


def as_family(name: Any, **settings: Any) -> "Family":
    """The family with this name, and with those of its own `settings` that are not None.

    It is loaded on first use, so that the names cost nothing.
    """
    family = import_module(f"penci.families.{check_choice('family', name, FAMILY_NAMES)}").FAMILY
    given = {setting: value for setting, value in settings.items() if value is not None}
    for setting in given.keys() - set(family.settings):
        owner = next(other for other in FAMILY_NAMES if setting in as_family(other).settings)
        raise InputError(f'{setting} is for family="{owner}", not for {family.title} regression')
    return replace(family, **given) if given else family
