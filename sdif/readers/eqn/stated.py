"""Attributes as statements give them, and which of two statements about one variable prevails."""

from typing import NamedTuple, TypeAlias

from sdif.readers.common.attributes import AttributeValue
from sdif.readers.eqn.statement import Mistake, Statement


class Stated(NamedTuple):
    """The value of an attribute, and whether its statement named a whole `family`."""

    value: AttributeValue
    family: bool


Given: TypeAlias = dict[str, Stated]


def values_of(given: Given) -> dict[str, AttributeValue]:
    """The bare value of each attribute."""
    return {key: stated.value for key, stated in given.items()}


def record(given: Given, name: str, stated: Stated, at: int, st: Statement) -> None:
    """What is said of one variable comes before what is said of its family, and that before a default."""
    key = "sigma" if st.tokens[at] == "half_width" else st.tokens[at]
    old = given.get(key, Stated(stated.value, True))
    if st.default:
        given.setdefault(key, old)
    elif key == "count":
        given[key] = Stated(max(old.value, stated.value), False)
    elif old.value != stated.value and old.family == stated.family:
        raise Mistake(f"'{name}' already has another {key}", at)
    elif old.family or not stated.family:
        given[key] = stated
