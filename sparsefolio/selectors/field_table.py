"""`window.data`: a DataFrame that tells which of its fields a plugin has read."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

# These attributes show no values, so using them reads no field.
_WITHOUT_VALUES = {"__class__", "columns", "index", "empty", "shape", "get"}


class FieldTable(pd.DataFrame):
    """Taking columns by name reads those. Any other use counts as reading them all."""

    @classmethod
    def of(cls, frame: pd.DataFrame, read: set[str]) -> pd.DataFrame:
        """A FieldTable of `frame` that adds each field to the set `read` when it is read."""
        table = cls(frame)
        _state(table).update(_fields=set(frame.columns), _read=read)
        return table

    def __getitem__(self, key: Any) -> Any:
        names = key if isinstance(key, list) else [key]
        is_by_name = all(isinstance(name, str) for name in names)
        with _reading(self, names if is_by_name else None):
            return super().__getitem__(key)

    def __getattribute__(self, name: str) -> Any:
        state = _state(self)
        if "_read" not in state:
            return super().__getattribute__(name)
        if name in state["_fields"] and not hasattr(pd.DataFrame, name):
            return self[name]
        with _reading(self, [] if name in _WITHOUT_VALUES else None):
            return super().__getattribute__(name)

    def __contains__(self, key: object) -> bool:  # type: ignore[misc]
        return key in self.columns

    def __reduce__(self) -> tuple[Any, tuple[Any]]:
        return pd.DataFrame, (self.copy(),)


def _state(table: FieldTable) -> dict[str, Any]:
    """The table's attributes, got without passing through its `__getattribute__`."""
    state: dict[str, Any] = object.__getattribute__(table, "__dict__")
    return state


@contextmanager
def _reading(table: FieldTable, names: list[str] | None) -> Iterator[None]:
    """Record these fields as read, or all of them for None.

    Recording is off within the block, so that what pandas itself looks at does not count.
    """
    state = _state(table)
    read = state.pop("_read", None)
    try:
        yield
    finally:
        if read is not None:
            read |= state["_fields"] if names is None else state["_fields"].intersection(names)
            state["_read"] = read
