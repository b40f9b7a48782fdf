"""Swaps a readable Python role for its compiled twin, where there is one."""

from __future__ import annotations

from typing import TypeVar

Role = TypeVar("Role")


def accelerate(role: Role) -> Role:
    """Return a role that gives the same results as `role`."""
    return role
