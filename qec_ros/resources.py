"""Find the files that ship with the package, however it was installed."""

from __future__ import annotations

from pathlib import Path

from qec_ros.errors import RunError


def share_path(relative: str) -> Path:
    """Return a shipped file or folder, such as `config/arm.yaml` or `msg/StateCiphertext.msg`.

    The shipped folders are `launch`, `config`, `msg` and `description`. The path is returned
    whether or not it exists.
    """
    return _share_folder() / relative


def _share_folder() -> Path:
    package = Path(__file__).absolute().parent
    # A checkout has the folders beside the Python package. pip and colcon put them in
    # PREFIX/share/qec_ros, and the package some levels below PREFIX.
    candidates = [package.parent, *(prefix / "share" / "qec_ros" for prefix in package.parents)]
    for folder in candidates:
        if (folder / "package.xml").is_file() and (folder / "msg").is_dir():
            return folder
    raise RunError(f"no share/qec_ros folder was found above {package}; reinstall qec_ros")
