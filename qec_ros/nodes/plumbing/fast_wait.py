"""A wait set that holds only the loop's own subscriptions.

rclpy's executor rebuilds its wait set and makes a task for every message, which costs more than
all the rest of a step. This is the only file that uses rclpy's private module.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

PRIVATE_MODULE = "rclpy.impl.implementation_singleton"


def bytes_sender(publisher: Any) -> Callable[[bytes], object]:
    """Return what publishes a serialized message. It must not be called once the node is gone."""
    send: Callable[[bytes], object] = getattr(publisher.handle, "publish_raw", publisher.publish)
    return send


class FastWait:
    """Waits on subscriptions, and calls each one's callback with the message and its info."""

    def __init__(self, context: Any) -> None:
        """Raise `NotImplementedError` if this rclpy's private interface is not the one known."""
        self._context = context
        self._entries: list[tuple[Any, Any, bool, Any]] = []
        try:
            self._rclpy = importlib.import_module(PRIVATE_MODULE).rclpy_implementation
            self._guard = self._rclpy.GuardCondition(context.handle)
            self._wait_set = self._new_wait_set()
            self.wait(0)
            self._wait_set.is_ready("guard_condition", 0)
            self._take = self._rclpy.Subscription.take_message
        except (ImportError, AttributeError, TypeError) as error:
            raise NotImplementedError(str(error)) from None

    def add(self, subscription: Any) -> None:
        """Wait on this subscription too. It may belong to another context."""
        s = subscription
        self._entries.append((s.handle, s.msg_type, s.raw, s.callback))
        self._wait_set = self._new_wait_set()

    def take(self, subscription: Any) -> Any:
        """Return a message if one is there, or None, from a subscription that is not waited on."""
        taken = self.take_with_info(subscription)
        return taken and taken[0]

    def take_with_info(self, subscription: Any) -> Any:
        """As `take`, but return the message together with rclpy's info on it."""
        return self._take(subscription.handle, subscription.msg_type, subscription.raw)

    def wake(self) -> None:
        """End the present or the next wait. Any thread may call this."""
        self._guard.trigger_guard_condition()

    def wait(self, seconds: float) -> None:
        """Wait at most this long, then serve one message of each subscription that has any."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for entry in self._entries:
            wait_set.add_subscription(entry[0])
        wait_set.add_guard_condition(self._guard)
        wait_set.wait(int(seconds * 1e9))
        for index, (handle, message_type, raw, callback) in enumerate(self._entries):
            if wait_set.is_ready("subscription", index) and (
                taken := self._take(handle, message_type, raw)
            ):
                callback(*taken)

    def _new_wait_set(self) -> Any:
        return self._rclpy.WaitSet(len(self._entries), 1, 0, 0, 0, 0, self._context.handle)
