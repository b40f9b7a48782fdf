"""Add to a pip build what pyproject.toml cannot declare: messages, C and shared files.

The messages come from the same CMakeLists.txt that colcon uses, built against the ROS wheels.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import ExecError

ROOT = Path(__file__).absolute().parent
SHARE = Path("share/qec_ros")
CIPHER_SOURCES = Path("qec_ros/ciphers/csrc")
NEEDS = "The build needs what this installs: apt-get install make g++ python3-dev"
BUILT_DATA = (
    "lib/*.so",
    "lib/qec_ros/*",
    "share/qec_ros/msg/*.idl",
    "share/qec_ros/msg/*.json",
    "share/ament_index/resource_index/packages/*",
    "share/ament_index/resource_index/rosidl_interfaces/*",
)


def ros_wheel_prefixes():
    """Return the prefixes that hold the ROS wheels' CMake files; none without the wheels."""
    return sorted(
        {
            str(Path(file.locate()).resolve().parents[2])
            for distribution in metadata.distributions()
            if re.match("ros[-_]", distribution.name or "")
            for file in distribution.files or ()
            if file.match("share/*/package.xml")
        }
    )


def build_messages(work, include_dirs):
    """Build the messages in `work`, and return the prefix there that they are installed in."""
    shutil.rmtree(work, ignore_errors=True)  # CMake's cache names a build environment that is gone
    source, build, stage = work / "source", work / "build", work / "stage"
    search_path = os.pathsep.join(ros_wheel_prefixes())
    if not search_path:
        print("warning: no ROS wheels, so no messages are built and no node will run")
        return stage

    import cmake

    headers = [folder for folder in include_dirs if Path(folder, "Python.h").is_file()]
    if not headers:
        raise ExecError(f"Python's headers are missing. {NEEDS}")

    # Build from a copy: CMake refuses headers that lie in the source folder, as a .venv's do.
    shutil.copytree(ROOT / "msg", source / "msg")
    for name in ("CMakeLists.txt", "package.xml"):
        shutil.copy(ROOT / name, source)

    # A sourced ROS workspace must not be mixed with the wheels.
    environment = {**os.environ, "AMENT_PREFIX_PATH": search_path, "CMAKE_PREFIX_PATH": search_path}
    jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(os.cpu_count() or 1)
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": stage,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
        "Python3_INCLUDE_DIR": headers[0],
        "QEC_ROS_MESSAGES_ONLY": "ON",
    }
    for arguments in (
        ["-S", source, "-B", build, *(f"-D{name}={value}" for name, value in options.items())],
        ["--build", build, "--parallel", jobs],
        ["--install", build],
    ):
        command = [Path(cmake.CMAKE_BIN_DIR, "cmake"), *arguments]
        if subprocess.run(command, env=environment, check=False).returncode:
            raise ExecError(f"the ROS messages did not build; see the output above. {NEEDS}")
    return stage


def shared_files():
    """List the checkout's files that go to PREFIX/share/qec_ros, in the form of `data_files`."""
    files = [(str(SHARE), ["package.xml"])]
    for folder in ("config", "description", "launch", "msg"):
        for path in sorted(Path(folder).rglob("*")):
            if path.is_file() and path.suffix != ".pyc":
                files.append((str(SHARE / path.parent), [str(path)]))
    return files


class BuildWithMessages(build_ext):
    """Builds the extensions and the messages, and lays out the prefix as colcon would."""

    def run(self):
        """Build into the checkout for an editable install, else into the wheel."""
        super().run()
        stage = build_messages(Path(self.build_temp, "messages").absolute(), self.include_dirs)

        package = (ROOT if self.inplace else Path(self.build_lib)) / "qec_ros"
        generated = stage / "python/qec_ros"
        for path in [*generated.glob("*.so"), *generated.glob("msg/*.py")]:
            target = package / path.relative_to(generated)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # a running node may have the old file mapped
            shutil.copy(path, target)

        (stage / "lib/qec_ros").mkdir(parents=True, exist_ok=True)
        for entry in self.distribution.entry_points["console_scripts"]:
            script = stage / "lib/qec_ros" / entry.partition("=")[0].strip()
            shutil.copy(ROOT / "scripts/forward_to_bin", script)
            script.chmod(0o755)
        self.distribution.data_files.extend(
            (str(path.parent.relative_to(stage)), [str(path)])
            for pattern in BUILT_DATA
            for path in sorted(stage.glob(pattern))
        )


class DistributionWithData(Distribution):
    """Has its data files installed by an editable install too, as the messages need."""

    def has_data(self):
        """Answer to the name that setuptools' editable build asks by."""
        return self.has_data_files()


setup(
    cmdclass={"build_ext": BuildWithMessages},
    data_files=shared_files(),
    distclass=DistributionWithData,
    ext_modules=[
        Extension(
            "qec_ros.ciphers._native",
            sources=sorted(map(str, CIPHER_SOURCES.glob("*.c"))),
            depends=sorted(map(str, CIPHER_SOURCES.glob("*.h"))),
            extra_compile_args=["-O2", "-ffp-contract=off", "-fvisibility=hidden"],
            libraries=["m"],
            optional=True,  # the Python ciphers give the same results
        )
    ],
)
