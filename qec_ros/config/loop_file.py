"""Reading YAML loop files into plain dictionaries, lists and text.

Scalars stay text, so that YAML never guesses a type: `values` reads them once the type is known.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import yaml

from qec_ros.errors import InputError

MAX_FILE_BYTES = 4 * 2**20
MAX_NESTING = 16
MAX_VALUES = 500_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_loop_file(path: Path) -> dict[str, Any]:
    """Return the top-level `name: value` pairs of a loop file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    try:
        content = parse_yaml(data.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("is in another encoding; save it as UTF-8") from None
    if content is None:
        raise InputError("holds no settings")
    if not isinstance(content, dict):
        raise InputError("must hold `name: value` lines, with a space after each colon")
    return content


def parse_yaml(source: str) -> Any:
    """Parse one YAML document within the limits, refusing a name that is given twice."""
    source = source.replace("\xa0", " ").rstrip("\x1a")
    try:
        _check_size(source)
        documents = [node for node in yaml.compose_all(source, _LOADER) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, source)) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError("is not text: it holds control characters; save it as UTF-8") from None
    if len(documents) > 1:
        raise InputError(f"{_line(documents[1])}: a second YAML document; keep only one")
    return _Builder().build(documents[0], 0) if documents else None


class _Builder:
    """Turns YAML nodes into plain values, counting them so that aliases can't blow up."""

    def __init__(self) -> None:
        self.count = self.characters = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_NESTING:
            raise InputError(
                f"is past the limit of {MAX_VALUES:,} values or {MAX_NESTING} levels of nesting"
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._pairs(node, depth)
        self.characters += len(node.value)
        if self.characters > MAX_FILE_BYTES:
            raise InputError(f"is past the limit of {MAX_FILE_BYTES // 2**20} MiB with its aliases")
        return node.value

    def _pairs(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        pairs: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, value = self.build(name_node, depth + 1), self.build(value_node, depth + 1)
            if not isinstance(name, str):
                raise InputError(f"{_line(name_node)}: a name must be a single word")
            if name == "<<" and isinstance(value, dict):
                merged |= value
            elif name in pairs:
                raise InputError(f"{_line(name_node)}: {name} is given twice")
            else:
                pairs[name] = value
        return merged | pairs


def _check_size(source: str) -> None:
    """Refuse too much before any of it is built."""
    depth = 0
    for count, event in enumerate(yaml.parse(source, _LOADER)):
        if count > MAX_VALUES:
            raise InputError(f"is past the limit of {MAX_VALUES:,} values")
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_NESTING:
            raise InputError(f"is past the limit of {MAX_NESTING} levels of nesting")


def _explain(error: yaml.MarkedYAMLError, source: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    text = "".join(source.splitlines()[line : line + 1])
    if re.match(r" *\t", text):
        return f"line {line + 1}: is indented with a tab; YAML needs spaces"
    problem = " ".join(filter(None, (error.context, error.problem)))
    return f"line {line + 1}: {text.strip()[:40]!r} is not valid YAML: {problem}"


def _line(node: yaml.Node) -> str:
    return f"line {node.start_mark.line + 1}"
