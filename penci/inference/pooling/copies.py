"""Answer a call on a fit to imputed copies: make it on each copy, and pool."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

from penci._errors import InputError, held_warnings, warn
from penci.inference.methods import METHODS, implied_target, own_name


class _Noted(Protocol):
    @property
    def notes(self) -> tuple[str, ...]: ...


Answer = TypeVar("Answer", bound=_Noted)


def _check(call: str, arguments: Mapping[str, Any], can_be_joint: bool) -> None:
    name = arguments.get("method", "auto")
    target = implied_target(arguments.get("target", "model"), name)
    method = METHODS["model"].get(own_name(name)) if isinstance(name, str) else None
    is_other_target = isinstance(target, str) and target != "model" and target in METHODS
    if is_other_target or (method and (method.uses_fit or not method.influence)):
        asked = f'target="{target}"' if is_other_target else f'method="{name}"'
        raise InputError(
            f"{call} with {asked} cannot be pooled over imputed copies; use "
            'target="model" with method="auto"'
        )
    if not can_be_joint and (arguments.get("simultaneous") or arguments.get("adjust") == "max-t"):
        asked = "simultaneous=True" if arguments.get("simultaneous") else 'adjust="max-t"'
        raise InputError(
            f"{call} with {asked} cannot be pooled over imputed copies; use "
            'confint with adjust="holm", or joint_test'
        )


def over_copies(
    call: Callable[..., Answer],
    arguments: Mapping[str, Any],
    pool: Callable[[list[Answer]], Answer],
    *,
    can_be_joint: bool = False,
    **on_each: Any,
) -> Answer:
    """`arguments` are the call's own, but for those `on_each` copy. Each doubt is issued once.

    Simultaneous intervals are refused, unless the pooled ones `can_be_joint`.
    """
    fit = arguments["fit"]
    _check(call.__name__, arguments, can_be_joint)
    with held_warnings():
        pooled = pool([call(**{**arguments, **on_each, "fit": copy}) for copy in fit._copies])
    warn(note for note in pooled.notes if note not in fit.notes)
    return pooled
