"""Numbers, lists and names, read as people type them. What is ambiguous is refused.

Each reader takes text, or the matching Python or NumPy value.
"""

from __future__ import annotations

import cmath
import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from qec_ros.config.loop_file import MAX_VALUES, parse_yaml
from qec_ros.errors import InputError, named, unknown_name

T = TypeVar("T")

MAX_MAGNITUDE = 1e100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u200b": "", "\ufeff": ""}
    | dict.fromkeys("\u2018\u2019\u201c\u201d", '"')
)
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def is_unset(value: object) -> bool:
    """Tell whether a value is one of the usual ways to write nothing."""
    return value is None or (
        isinstance(value, str) and value.strip().lower() in ("", "~", "null", "none", "unset")
    )


def text(value: object) -> str:
    """Read a single word or name."""
    if isinstance(value, bool) or not isinstance(value, (str, int, float)):
        raise InputError(f"expected a single value, not {_shown(value)}")
    return _tidy(str(value))


def path(value: object) -> str:
    """Read a path, and make it absolute."""
    if not isinstance(value, (str, os.PathLike)) or "\0" in os.fspath(value):
        raise InputError(f"expected a path, not {_shown(value)}")
    return os.path.abspath(os.path.expanduser(os.fspath(value).strip()))


def choice(value: object, choices: Sequence[str]) -> str:
    """Read one of `choices`, in any case."""
    word = text(value)
    if word.lower() not in choices:
        raise unknown_name("value", word[:60], choices)
    return word.lower()


def boolean(value: object) -> bool:
    """Read true or false, also as yes, no, on, off, 1 or 0."""
    value = _plain(value)
    word = str(value).lower() if isinstance(value, bool) else text(value).lower()
    if word not in _TRUTH:
        raise InputError(f"expected true or false, not {_shown(value)}")
    return _TRUTH[word]


def number(value: object) -> float:
    """Read a finite number, such as 2, -0.5, 1e-3 or 1_000."""
    is_plain = type(value) is float or (type(value) is str and _NUMBER.fullmatch(value))
    if is_plain and abs(result := float(str(value))) <= MAX_MAGNITUDE:  # Most are, in a matrix.
        return result
    word = _digits(value)
    if not _NUMBER.fullmatch(word):
        if re.fullmatch(r"[+-]?[\d.]+(,[\d.]+)+", word):
            raise InputError(
                f"{_shown(value)} is ambiguous: write a decimal point, and no thousands separator"
            )
        raise InputError(f"expected a finite number with no unit, not {_shown(value)}")
    if abs(float(word)) > MAX_MAGNITUDE:
        raise InputError(f"{_shown(value)} is too large")
    return float(word)


def share(value: object) -> float:
    """Read a number that may be written as a percentage."""
    if isinstance(value, str) and (word := _tidy(value)).endswith("%"):
        return number(word[:-1]) / 100
    return number(value)


def integer(value: object) -> int:
    """Read a whole number, such as 16 or 16.0."""
    word = _digits(value)
    if re.fullmatch(r"[+-]?0\d+", word):
        raise InputError(f"{_shown(value)} is ambiguous (octal in YAML): drop the leading zero")
    if re.fullmatch(r"[+-]?\d{1,30}", word, re.ASCII):
        return int(word)
    real = number(value)
    if real != math.floor(real):
        raise InputError(f"expected a whole number, not {_shown(value)}")
    return int(real)


def complex_number(value: object) -> complex:
    """Read a real or complex number, such as 0.5 or 0.1+0.7j."""
    value = _plain(value)
    word = str(value) if isinstance(value, complex) else re.sub(r"i$", "j", text(value))
    try:
        result = complex(word.replace(" ", ""))
    except ValueError:
        raise InputError(f"expected a real or complex number, not {_shown(value)}") from None
    if not cmath.isfinite(result) or max(abs(result.real), abs(result.imag)) > MAX_MAGNITUDE:
        raise InputError(f"expected a finite number, not {_shown(value)}")
    return result


def items(value: object, read: Callable[[object], T]) -> tuple[T, ...]:
    """Read a list, with or without brackets, parted by commas, semicolons or spaces."""
    value = _plain(value)
    if isinstance(value, (list, tuple)) and len(value) == 1 and read is not text:
        value = value[0] if isinstance(value[0], str) else value  # YAML's view of [1 2 3]
    if isinstance(value, str):
        value = _split(value)
    elif not isinstance(value, (list, tuple)):
        value = [value]
    if not value:
        raise InputError("the list is empty")
    if len(value) > MAX_VALUES:
        raise InputError(f"the list is past the limit of {MAX_VALUES:,} values")
    return tuple(read(item) for item in value)


def numbers(value: object) -> tuple[float, ...]:
    """Read a list of numbers."""
    return items(value, number)


def names(value: object) -> tuple[str, ...]:
    """Read a list of names."""
    return items(value, text)


def matrix(value: object) -> tuple[tuple[float, ...], ...]:
    """Read rows of numbers, as [[1, 2], [3, 4]] or [1 2; 3 4]. A flat list is one row."""
    value = _plain(value)
    if isinstance(value, str) and value.count("[") > 1:
        value = parse_yaml(re.sub(r"\]\s*\[", "], [", value))  # NumPy prints no commas.
    if isinstance(value, (list, tuple)) and all(isinstance(item, str) for item in value):
        value = ", ".join(value)
    if isinstance(value, str):
        value = [row for row in re.split(r"[;\n]", _unbracketed(value)) if row.strip()]
    elif not isinstance(value, (list, tuple)) or not any(
        isinstance(_plain(row), (list, tuple)) for row in value
    ):
        value = [value]
    rows = tuple(numbers(row) for row in value)
    if not rows:
        raise InputError("the matrix is empty")
    if any(len(row) != len(rows[0]) for row in rows):
        raise InputError(f"the rows differ in length: {[len(row) for row in rows][:12]}")
    return rows


def gain_rows(rows: Sequence[Sequence[float]], states: int) -> list[list[float]]:
    """Return a gain's rows. One flat row, as a ROS parameter must be, is cut into several."""
    if len(rows) == 1 and len(rows[0]) % states == 0:
        return [list(rows[0][at : at + states]) for at in range(0, len(rows[0]), states)]
    return [list(row) for row in rows]


def section(value: object, known: Sequence[str] | None = None) -> dict[str, Any]:
    """Read `name: value` pairs, and refuse a name that is not `known`."""
    if isinstance(value, str):
        value = parse_yaml(value)
    if not isinstance(value, Mapping):
        raise InputError(f"expected name: value pairs, not {_shown(value)}")
    for name in value:
        if known is not None and name not in known:
            raise unknown_name("name", str(name)[:60], known)
    return {name: _plain(entry) for name, entry in value.items()}


def entry(pairs: Mapping[str, object], name: str, read: Callable[[object], T]) -> T:
    """Read an entry that a section must have."""
    with named(name):
        if is_unset(pairs.get(name)):
            raise InputError("is missing")
        return read(pairs[name])


def optional(pairs: Mapping[str, object], name: str, read: Callable[[object], T], default: T) -> T:
    """Read an entry that a section may leave out."""
    return default if is_unset(pairs.get(name)) else entry(pairs, name, read)


def _split(value: str) -> list[str]:
    inside = _unbracketed(value).rstrip(", ;")
    if ";" in inside:
        return inside.split(";")
    if "," in inside:
        return inside.split(",")
    return inside.split()


def _unbracketed(value: str) -> str:
    word = _tidy(value)
    return word[1:-1].strip() if word[:1] + word[-1:] in ("[]", "()") else word


def _digits(value: object) -> str:
    word = text(_plain(value))
    return re.sub(r"(?<=\d)_(?=\d)", "", word) if "_" in word else word


def _tidy(word: str) -> str:
    if not word.isascii():
        word = "".join(  # Full-width digits and odd spaces become plain; superscripts must not.
            unicodedata.normalize("NFKC", char) if char >= "\uff00" or char.isspace() else char
            for char in word
        ).translate(_TYPOGRAPHY)
    word = word.strip()
    quoted = (
        len(word) > 1 and word[0] == word[-1] and word[0] in "'\"" and word[0] not in word[1:-1]
    )
    return word[1:-1].strip() if quoted else word


def _plain(value: object) -> Any:
    """Turn NumPy's and `array`'s values into Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def _shown(value: object) -> str:
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."
