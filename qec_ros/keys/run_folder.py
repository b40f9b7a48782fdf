"""A private folder for a run's throwaway secrets, which the last process to leave removes.

Each process that uses the folder holds a shared lock on it. The system drops the locks of a killed
process, so this works whichever process dies. If all are killed, the next run clears up.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import secrets
import shutil
import stat
import tempfile
from functools import cached_property
from pathlib import Path

from qec_ros.errors import RunError

ENVIRONMENT_VARIABLE = "QEC_RUN_FOLDER"
"""Names the folder to the nodes that `qec run` or a launch file starts."""

_OWNER = "owner"


class RunFolder:
    """One process's hold on a private folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptors = [_hold(path)]

    @classmethod
    def create(cls) -> RunFolder:
        """Make a new folder, owned by this process."""
        for leftover in Path(tempfile.gettempdir()).glob(f"{_named('').name}*"):
            _remove_if_unused(leftover)
        folder = cls(_named(secrets.token_hex(6)))
        folder.claim(_OWNER)
        return folder

    @classmethod
    def inherited(cls) -> RunFolder | None:
        """Join the folder of the run that started this process, if one did."""
        path = os.environ.get(ENVIRONMENT_VARIABLE)
        return cls(Path(path)) if path else None

    @classmethod
    def shared(cls) -> RunFolder:
        """Join the folder through which this user's separately started nodes find each other."""
        return cls(_named("shared"))

    @property
    def outcome_file(self) -> Path:
        """Where the node that keeps the run's score leaves it."""
        return self.path / "outcome.json"

    @cached_property
    def over_file(self) -> Path:
        """The file that a node makes when it ends the run, so that silence is then no fault."""
        return self.path / "over"

    @property
    def failure_file(self) -> Path:
        """Where the run says which node was killed, for the others to pass on."""
        return self.path / "failure"

    def status_file(self, node: str) -> Path:
        """Return where a node leaves its last status, once it has done all its work."""
        return self.path / f"{node}.status.json"

    def owner_is_gone(self) -> bool:
        """Tell whether the process that made the folder has ended."""
        return not self.is_claimed(_OWNER)

    def claim(self, name: str) -> None:
        """Show other processes, under this name, that this one is alive."""
        descriptor = os.open(self.path / name, os.O_WRONLY | os.O_CREAT, 0o600)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        self._descriptors.append(descriptor)

    def is_claimed(self, name: str) -> bool:
        """Tell whether a living process has claimed this name."""
        try:
            with (self.path / name).open() as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def close(self) -> None:
        """Let go, and remove the folder unless another process still holds it."""
        while self._descriptors:
            os.close(self._descriptors.pop())
        _remove_if_unused(self.path)


def guard_claim(domain: int, topic: str) -> str:
    """Return the name that a guard of this command topic claims in the shared folder."""
    return f"guard-{domain}{topic}".replace("/", "-")


def _named(name: str) -> Path:
    return Path(tempfile.gettempdir()) / f"qec_ros-{os.getuid()}-{name}"


def _open_private(path: Path) -> int:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    status = os.fstat(descriptor)
    if status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) & 0o077:
        os.close(descriptor)
        raise PermissionError(0, "it is not private to this user")
    return descriptor


def _hold(path: Path) -> int:
    while True:  # Again only if the folder is removed between making and locking it.
        try:
            path.mkdir(mode=0o700, exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                descriptor = _open_private(path)
                fcntl.flock(descriptor, fcntl.LOCK_SH)
                if _is_at(descriptor, path):
                    return descriptor
                os.close(descriptor)
        except OSError as error:
            raise RunError(f"can't keep secrets in {path}: {error.strerror}") from None


def _remove_if_unused(path: Path) -> None:
    with contextlib.suppress(OSError):
        descriptor = _open_private(path)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if _is_at(descriptor, path):
                shutil.rmtree(path)
        finally:
            os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except FileNotFoundError:
        return False
