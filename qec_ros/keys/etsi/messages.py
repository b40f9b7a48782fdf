"""The messages of ETSI GS QKD 014 v1.1.1, as strict parsers that never quote key material."""

from __future__ import annotations

import base64
import dataclasses
import json
import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote

from qec_ros.errors import QecError, RunError

API_ROOT = "/api/v1/keys"

_UUID = re.compile(r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")
_ROUTE = re.compile(API_ROOT + r"/([^/]+)/(status|enc_keys|dec_keys)")


class KeysUnavailable(RunError):
    """There is no key just now. Asking again later may work."""


class KeysLost(RunError):
    """This block will never come: its keys are spent, expired or unknown."""


class KeysUnknown(KeysLost):
    """The manager does not have these keys. If they are new, they may still be on their way."""


class Malformed(QecError, ValueError):
    """A message breaks the standard."""


class Refusal(QecError):
    """A key manager's answer to a request that it will not serve."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Key:
    """One key and its UUID."""

    key_id: str
    data: bytes = field(repr=False)


@dataclass(frozen=True)
class Limits:
    """What a key manager's status allows. Sizes are in bits, and 0 means "not stated"."""

    key_size: int
    min_key_size: int
    max_key_size: int
    max_key_per_request: int
    max_key_count: int


@dataclass(frozen=True)
class Request:
    """A call to a key manager. A `size` of None asks for the manager's default."""

    action: str
    peer: str
    number: int = 1
    size: int | None = None
    key_ids: tuple[str, ...] = ()


def is_key_id(value: object) -> bool:
    """Whether `value` is a UUID in its usual spelling."""
    return isinstance(value, str) and _UUID.fullmatch(value) is not None


def parse_status(body: bytes) -> Limits:
    """Read the limits from the answer to `status`."""
    status = _object(body)
    limits = Limits(*(_whole(status, limit.name, least=0) for limit in dataclasses.fields(Limits)))
    if 0 < limits.key_size < 8:
        raise Malformed("key_size must be 0 or at least 8")
    if limits.max_key_size and max(limits.min_key_size, 8) > limits.max_key_size // 8 * 8:
        raise Malformed("no whole number of bytes lies between min_key_size and max_key_size")
    return limits


def parse_keys(body: bytes) -> list[Key]:
    """Read the key container that answers `enc_keys` and `dec_keys`."""
    keys = []
    for entry in _entries(_object(body), "keys"):
        key_id = _key_id(entry)
        text = entry.get("key")
        try:
            data = base64.b64decode(text, validate=True) if isinstance(text, str) else b""
        except ValueError:
            data = b""
        if not data:
            raise Malformed("a key is empty or not base64")
        keys.append(Key(key_id, data))
    return keys


def parse_error(body: bytes) -> str:
    """Return an error's `message`, made fit for one log line, or "" if there is none."""
    try:
        message = _object(body).get("message")
    except Malformed:
        return ""
    if not isinstance(message, str):
        return ""
    return "".join(letter if letter.isprintable() else " " for letter in message[:300])


def format_keys(keys: list[Key]) -> dict[str, Any]:
    """Build a key container."""
    return {"keys": [{"key_ID": k.key_id, "key": base64.b64encode(k.data).decode()} for k in keys]}


def parse_request(method: str, target: str, body: bytes) -> Request:
    """Read a GET or POST to one of the three routes, or raise `Refusal`."""
    path, _, query = target.partition("?")
    route = _ROUTE.fullmatch(path)
    if route is None:
        raise Refusal(404, f"the routes are {API_ROOT}/SAE_ID/status, enc_keys and dec_keys")
    peer, action = unquote(route[1]), route[2]
    try:
        if action == "status":
            if method != "GET":
                raise Malformed("status takes GET")
            return Request(action, peer)
        if method == "POST" and query:
            raise Malformed("a POST takes its parameters in the body")
        fields = _object(body or b"{}") if method == "POST" else _query(query)
        if action == "dec_keys":
            entries = _entries(fields, "key_IDs") if method == "POST" else [fields]
            return Request(action, peer, key_ids=tuple(_key_id(e).lower() for e in entries))
        if fields.get("extension_mandatory"):
            raise Malformed("not all extension_mandatory parameters are supported")
        if fields.get("additional_slave_SAE_IDs"):
            raise Malformed("additional_slave_SAE_IDs are not supported")
        number = 1 if fields.get("number") is None else _whole(fields, "number", least=1)
        size = None if fields.get("size") is None else _whole(fields, "size", least=1)
        if size is not None and size % 8:
            raise Malformed("size shall be a multiple of 8")
    except Malformed as error:
        raise Refusal(400, str(error)) from None
    return Request(action, peer, number, size)


def _query(query: str) -> dict[str, Any]:
    pairs = parse_qsl(query, keep_blank_values=True)
    fields = {k: int(v) if re.fullmatch(r"[0-9]{1,18}", v) else v for k, v in pairs}
    if len(fields) != len(pairs):
        raise Malformed("a parameter is given twice")
    return fields


def _object(body: bytes) -> dict[str, Any]:
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        raise Malformed("the body is not JSON") from None
    if not isinstance(value, dict):
        raise Malformed("the body is not a JSON object")
    return value


def _whole(fields: dict[str, Any], name: str, least: int) -> int:
    value = fields.get(name)
    if type(value) is not int or not least <= value < 2**64:
        raise Malformed(f"{name} must be a whole number, at least {least}")
    return value


def _entries(fields: dict[str, Any], name: str) -> list[dict[str, Any]]:
    entries = fields.get(name)
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise Malformed(f"{name} must be a list of one or more objects")
    return entries


def _key_id(entry: dict[str, Any]) -> str:
    key_id = entry.get("key_ID")
    if not is_key_id(key_id):
        raise Malformed("a key_ID is missing or not a UUID")
    return str(key_id)
