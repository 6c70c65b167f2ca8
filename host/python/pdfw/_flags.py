"""Turns keyword arguments into the command line's flags, which the library then checks."""

import difflib
import json
import keyword
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from . import _native


@dataclass(frozen=True)
class Flag:
    """One flag, as the library describes it."""

    name: str
    is_switch: bool
    syntax: str
    choices: list[str]

    def arguments(self, key: str, value: Any) -> list[str]:
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if value is None:
            return [f"--{self.name}=none"] if "none" in self.syntax.split("|") else []
        if self.is_switch and isinstance(value, bool):
            return [f"--{self.name}"] if value else []
        is_list = isinstance(value, tuple | list) and "," in self.syntax
        parts = [_text(part) for part in (value if is_list else [value])]
        if self.is_switch or None in parts:
            wanted = "True or False" if self.is_switch else "|".join(self.choices) or self.syntax
            raise TypeError(f"{key} cannot be this {type(value).__name__}; give {wanted}")
        return [f"--{self.name}={','.join(map(str, parts))}"]


def _text(value: object) -> str | None:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Integral):
        return str(value).lower()
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, slice):
        parts = [value.start, value.stop] + ([] if value.step is None else [value.step])
        return ":".join("" if part is None else str(part) for part in parts)
    return None


def _keyword(name: str) -> str:
    return name.replace("-", "_") + ("_" if keyword.iskeyword(name) else "")


def _by_keyword(described: list[dict[str, Any]]) -> dict[str, Flag]:
    flags = [Flag(**fields) for fields in described]
    return {_keyword(flag.name): flag for flag in flags}


_GROUPS = json.loads(_native.describe_flags())
READING, MACHINE, SOLVING = (_by_keyword(_GROUPS[g]) for g in ["reading", "machine", "solving"])


def check_names(options: Mapping[str, object], known: Iterable[str]) -> None:
    """Refuses any other keyword, as Python does, and suggests the nearest."""
    names = sorted(known)
    for key in options:
        if key not in names:
            starts = [name for name in names if len(key) > 2 and name.startswith(key)]
            near = starts or difflib.get_close_matches(key, names, 1)
            advice = f"; did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"unexpected keyword argument {key!r}{advice}")


def arguments(flags: Mapping[str, Flag], options: Mapping[str, object]) -> list[str]:
    """The arguments for those of the options that are among these flags."""
    given = [(key, value) for key, value in options.items() if key in flags]
    return [word for key, value in given for word in flags[key].arguments(key, value)]
