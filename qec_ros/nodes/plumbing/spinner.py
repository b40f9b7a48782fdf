"""A node's event loop. All of the node's own callbacks run in one thread, one at a time."""

from __future__ import annotations

import heapq
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor

from qec_ros.clock import nanoseconds
from qec_ros.errors import QecError
from qec_ros.nodes.plumbing.fast_wait import FastWait

Result = TypeVar("Result")
Callback = Callable[[], object]
MessageCallback = Callable[[Any, dict[str, Any]], object]
"""Takes the message (bytes if raw) and rclpy's info on it."""

_LONGEST_WAIT = 0.25
"""Python sees a signal only between waits."""


def steady_ns() -> int:
    """Read the steady clock. The monotonic one would stand still while the computer sleeps."""
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)


class _NotForTheExecutor(ReentrantCallbackGroup):  # type: ignore[misc]
    """Covers a subscription's event handlers too: in Fast DDS each message wakes their waiter."""

    def can_execute(self, entity: object) -> bool:
        return False


class Spinner:
    """Serves subscriptions and wall-clock timers until stopped.

    If `fast`, it waits on a wait set of its own, and rclpy's executor serves the parameters in a
    second thread. Otherwise the executor serves everything.
    """

    def __init__(self, node: Any, fast: bool) -> None:
        self._node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._bell = node.create_guard_condition(lambda: None)  # Ends the executor's wait.
        self._timers: list[tuple[int, int, Callback]] = []
        self._order = itertools.count()
        self._handed_over: deque[Callback] = deque()
        self._stopped = False
        self._fast: FastWait | None = None
        self._group = None
        self._clock_feed = None
        if fast:
            try:
                self._fast = FastWait(node.context)
            except NotImplementedError as error:
                node.get_logger().warning(f"using the slower stock executor: {error}")
                return
            self._group = _NotForTheExecutor()
            for subscription in node.subscriptions:  # So far there is only rclpy's own, to /clock.
                for entity in (subscription, *subscription.event_handlers):
                    entity.callback_group = self._group
                self._clock_feed = subscription

    def subscribe(
        self,
        message_type: type,
        topic: str,
        callback: MessageCallback,
        qos: Any,
        *,
        raw: bool = False,
        node: Any = None,
    ) -> Any:
        """Subscribe, through `node` if given and else through the spinner's own."""
        node = node or self._node
        subscription = node.create_subscription(
            message_type, topic, callback, qos, callback_group=self._group, raw=raw
        )
        if self._fast:
            self._fast.add(subscription)
        else:
            self._executor.add_node(node)
        return subscription

    def now_ns(self) -> int:
        """Return ROS time: with `use_sim_time` the latest /clock, which is read only on demand."""
        if self._fast and self._clock_feed:
            while message := self._fast.take(self._clock_feed):
                self._clock_feed.callback(message)
        return int(self._node.get_clock().now().nanoseconds)

    def after(self, seconds: float, callback: Callback) -> None:
        """Call once, after this much wall-clock time."""
        self.at(steady_ns() + nanoseconds(seconds), callback)

    def at(self, due_ns: int, callback: Callback) -> None:
        """Call once, when the steady clock reaches this."""
        heapq.heappush(self._timers, (due_ns, next(self._order), callback))

    def every(self, seconds: float, callback: Callback) -> None:
        """Call now, and again each time this much wall-clock time has passed."""

        def repeat() -> None:
            self.after(seconds, repeat)
            callback()

        self.after(0, repeat)

    def hand_over(self, callback: Callback) -> None:
        """Have the spinner's thread make this call. Any thread may ask."""
        if not self._stopped:
            self._handed_over.append(callback)
            (self._fast.wake if self._fast else self._bell.trigger)()

    def call(self, function: Callable[[], Result]) -> Result | None:
        """Make a call in the spinner's thread, from a service. None if the spinner has stopped."""
        if not self._fast:  # The executor serves everything in that thread.
            return function()
        results: SimpleQueue[Result] = SimpleQueue()
        self.hand_over(lambda: results.put(function()))
        while not self._stopped:
            with suppress(Empty):
                return results.get(timeout=_LONGEST_WAIT)
        return None

    def stop(self) -> None:
        """Make `run` return."""
        self._stopped = True

    def run_on(self, is_done: Callable[[], bool]) -> None:
        """Spin again after a stop, until `is_done`. Whatever makes it so must call `stop`."""
        while not is_done():
            self._stopped = False
            with suppress(QecError):  # Whatever has ended the node may well be raised again.
                self.run()

    def run(self) -> None:
        """Spin until stopped, or until a callback raises."""
        helper = threading.Thread(target=self._serve_parameters, name="executor", daemon=True)
        if self._fast:
            helper.start()
        wait = self._fast.wait if self._fast else self._executor.spin_once
        timers = self._timers
        try:
            while not self._stopped:
                now_ns = steady_ns()
                while timers and timers[0][0] <= now_ns:
                    heapq.heappop(timers)[2]()
                while self._handed_over:
                    self._handed_over.popleft()()
                seconds = (timers[0][0] - steady_ns()) / 1e9 if timers else _LONGEST_WAIT
                wait(0 if self._stopped else min(max(seconds, 0), _LONGEST_WAIT))
        finally:
            self._stopped = True
            while helper.is_alive():  # Its wait has no timeout, so ring until it has heard.
                self._bell.trigger()
                helper.join(_LONGEST_WAIT)

    def close(self) -> None:
        """Release the executor."""
        self._executor.shutdown()

    def _serve_parameters(self) -> None:
        while not self._stopped:
            self._executor.spin_once()
