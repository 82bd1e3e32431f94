"""Warns of a plugin's attributes that are misspelt, or that cannot act where they are."""

import difflib
import dis
import functools
import inspect
import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from sparsefolio.plugins.configuring import declared, unwrapped

logger = logging.getLogger(__name__)

MONTHS = ("lookback_months", "history_months")
_EVERYWHERE = (*MONTHS, "safe_to_backtest")
_LONG_NAMES = (*_EVERYWHERE, "ignores_size")
_ATTRIBUTES = (*_LONG_NAMES, "signed")
# How alike two names are, as difflib measures it. `lookback` is similar to `lookback_months`. A
# short name needs more, or `size` and `seed` would be taken for `signed`.
_SIMILAR = 0.6
_ALMOST_THE_SAME = 0.8
_LIBRARIES = ("sparsefolio", "skfolio", "sklearn", "builtins")


@dataclass(frozen=True)
class Role:
    """A kind of plugin, and the attributes that act on it.

    Attributes:
        arguments: The attributes that a function may also declare as its arguments.
    """

    noun: str
    attributes: tuple[str, ...]
    arguments: tuple[str, ...] = ()


SELECTOR = Role("a selector", _ATTRIBUTES, MONTHS)
WEIGHTING = Role("a weighting", (*_EVERYWHERE, "signed"), MONTHS)
FEATURES = Role("a Learner's features", _EVERYWHERE)


def warn_of_idle_attributes(name: str, target: Any, role: Role) -> None:
    """Warn of whatever the function or object `target` declares in vain."""
    for text in (
        *_misspelt(name, target),
        *_of_another_role(name, target, role),
        *_in_the_wrong_place(name, target, role),
    ):
        logger.warning("%s", text)


def _misspelt(name: str, target: Any) -> Iterator[str]:
    for attribute in sorted(_users_attributes(target)):
        if attribute in _ATTRIBUTES or attribute.startswith("_"):
            continue
        meant = _closest(attribute, _LONG_NAMES, _SIMILAR)
        meant = meant or _closest(attribute, ["signed"], _ALMOST_THE_SAME)
        if meant is None or _is_read_by_its_class(attribute, target):
            continue
        if declared(target, meant, None) is None:
            yield f"{name}.{attribute} has no effect. Did you mean {meant}?"


def _closest(attribute: str, names: Collection[str], cutoff: float) -> str | None:
    matches = difflib.get_close_matches(attribute.lower(), names, n=1, cutoff=cutoff)
    return matches[0] if matches else None


def _of_another_role(name: str, target: Any, role: Role) -> Iterator[str]:
    for attribute in _ATTRIBUTES:
        if attribute not in role.attributes and declared(target, attribute, None):
            yield f"{name}.{attribute} has no effect on {role.noun}. Set it on the selector."


def _in_the_wrong_place(name: str, target: Any, role: Role) -> Iterator[str]:
    """Attributes that were put near the plugin, but not on it."""
    function = unwrapped(target)
    for attribute in role.attributes:
        if declared(target, attribute, None) is not None:
            continue
        if inspect.ismethod(function) and hasattr(function.__self__, attribute):
            owner = type(function.__self__).__name__
            yield (
                f"{owner}.{attribute} has no effect, as only its method {function.__name__} was "
                "given. Call the method from a function that has this attribute."
            )
        is_argument = (
            inspect.isfunction(function) and attribute in inspect.signature(function).parameters
        )
        if is_argument and attribute not in role.arguments:
            yield (
                f"The argument {attribute} of {name} does not declare it. Set it as an attribute "
                "of the function."
            )
        for method in ("select", "weigh"):
            if hasattr(getattr(target, method, None), attribute):
                yield f"{name}.{method}.{attribute} has no effect. Set it on the class."


def _users_attributes(target: Any) -> set[str]:
    """The names of the values on `target`, on what it wraps, and on its classes if a user's."""
    holders = [target, *type(target).__mro__]
    while isinstance(target, functools.partial):
        target = target.func
        holders.append(target)
    return {
        attribute
        for holder in holders
        if not (inspect.isclass(holder) and holder.__module__.partition(".")[0] in _LIBRARIES)
        for attribute, value in getattr(holder, "__dict__", {}).items()
        if not callable(value)
    }


def _is_read_by_its_class(attribute: str, target: Any) -> bool:
    """Whether a method uses the attribute, as a class with a `lookback` of its own would."""
    for owner in type(target).__mro__:
        for member in vars(owner).values():
            function = _function_of(member)
            # A dataclass's __repr__ and __eq__ read every field, whether or not it is used.
            if function is None or function.__name__ in ("__repr__", "__eq__", "__hash__"):
                continue
            if _reads(function.__code__, attribute):
                return True
    return False


def _function_of(member: object) -> FunctionType | None:
    """The function behind a method or a property; None for any other member of a class."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, functools.cached_property):
        member = member.func
    if callable(member) or isinstance(member, classmethod):
        member = inspect.unwrap(member)  # type: ignore[arg-type]
    return member if isinstance(member, FunctionType) else None


def _reads(code: CodeType, attribute: str) -> bool:
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_ATTR" and instruction.argval == attribute:
            return True
    return any(_reads(inner, attribute) for inner in code.co_consts if isinstance(inner, CodeType))
