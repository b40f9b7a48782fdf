"""Settings as the text of a loop file."""

from __future__ import annotations

from collections.abc import Mapping

import yaml

from qec_ros.settings.kinds import show
from qec_ros.settings.table import USER_SETTINGS


class _Dumper(yaml.SafeDumper):
    """Quotes only what YAML's syntax needs quoted, as a loop file's scalars are read as text."""

    yaml_implicit_resolvers = {}  # noqa: RUF012 (PyYAML declares it)


def loop_text(settings: Mapping[str, object]) -> str:
    """Return YAML that loads as these settings, in the order of the settings table."""
    ordered = {name: _as_text(settings[name]) for name in USER_SETTINGS if name in settings}
    return "".join(
        yaml.dump(
            {name: value},
            Dumper=_Dumper,
            default_flow_style=False if isinstance(value, str) else None,
            sort_keys=False,
            width=100,
        )
        for name, value in ordered.items()
    )


def _as_text(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _as_text(entry) for name, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [_as_text(entry) for entry in value]
    return show(value)
