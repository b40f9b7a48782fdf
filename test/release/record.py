"""Records what a release offers, for the tests beside this file. It needs ROS.

Run it once, with the release's own code:

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python test/release/record.py test/release/version_N

The tests import the functions that they must repeat, so those use the public API alone.
"""

import dataclasses
import inspect
import json
import random
import re
import shutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

import qec_ros
from qec_ros.environment import share_path

_LAG = {"type": "linear", "continuous": True, "A": [[-1]], "B": [[1]]}
_DESK = "package://qec_ros/description/desk_arm.urdf"
SEALED = {
    "arm": {},
    "pid": {"config": "pid.yaml"},
    "observer": {"config": "observer.yaml", "link_delay": 0.02},
    "desk_arm": {"config": "desk_arm.yaml"},
    "idle_settings": {"bandwidth_bits": 16, "key_bits": 8, "alpha": 0.5, "lock_gain": False},
    "three_states": {"plant": {**_LAG, "A": np.diag([-1, -2, -3]).tolist(), "B": [1, 1, 1]}},
    "clamped": {"plant": {**_LAG, "B": [[0.001]]}, "gain": [-5000]},
    "set_point": {"plant": _LAG, "controller": {"pid": {"kp": 2, "ki": 4}}, "set_point": [0.1]},
    "no_gravity": {"plant": {"type": "external", "urdf": _DESK, "compensation": "dynamics"}},
}
LEADER = "teleoperation.yaml"
RUN = {"seed": 1, "duration": 0.3}
LAW = ("gain", "state_bounds", "gain_bounds", "output_bounds", "filter_poles")
JSON_COMMANDS = {
    "check": [],
    "design": ["--error-budget", "0.1"],
    "simulate": ["duration:=0.1"],
    "audit": ["BAG"],
}


def results(bag, scratch):
    """Return one of each result that the API gives, by name."""
    loop = qec_ros.load_loop(cipher="sealed", **RUN)
    parameters = qec_ros.CipherParameters("sealed", [1], [1], 1)
    return {
        "Loop": loop,
        "Check": qec_ros.check_loop(loop),
        "Design": qec_ros.design_loop(0.1),
        "Sealing": qec_ros.seal_loop(scratch / "law"),
        "Simulation": qec_ros.simulate(loop),
        "Runs": qec_ros.simulate_runs(loop, 2),
        "Sweep.run": qec_ros.Sweep("rate", [100], RUN, runs=2).run()[0],
        "CipherParameters": parameters,
        "SealedLaw": qec_ros.seal(parameters, [[0.5]]),
        "Traffic": qec_ros.read_bag(bag),
        "Findings": qec_ros.audit_bag(bag),
    }


def law_of(folder):
    """Return the shares in one side's folder, as the ciphers take them."""
    stored = json.loads((folder / "law.json").read_text())["law"]
    like = qec_ros.seal(qec_ros.CipherParameters("sealed", [1], [1], 1), [[1]])
    roles = [role for role in ("sensor", "controller", "actuator") if stored[role]]
    shares = {role: type(getattr(like, role))(**stored[role]) for role in roles}
    return qec_ros.SealedLaw(**stored | shares)


def step_of_both_sides(folder, vector, key, header):
    """Return the two payloads and the inputs, with each side working from its own folder."""
    sides = [folder / "robot", folder / "controller"]
    own, public = (qec_ros.load_loop(sealed_law=side).settings.cipher_parameters for side in sides)
    robot, controller = map(law_of, sides)
    zeros = bytes  # In place of random bytes, so that the rounding is always the same.
    words = qec_ros.make_encryptor(own, zeros, robot).encrypt(vector, key, header)
    answer = qec_ros.make_evaluator(public, controller).evaluate(words)
    inputs = qec_ros.make_decryptor(own, robot).decrypt(answer, key, header)
    return {"words": words.hex(), "answer": answer.hex(), "inputs": list(inputs)}


def flags_in(help_text):
    """Return the flags that a command's help lists, and not those that its prose mentions."""
    listed = re.findall(r"^  (-.*?)(?:  |$)", help_text, re.MULTILINE)
    return re.findall(r"(?<!\S)--?[\w-]+", " ".join(listed))


def meaning_of(loop_file):
    """Return what a loop file stands for. A compiled controller may get other filters in time."""
    check = qec_ros.check_loop(qec_ros.load_loop(config=loop_file), seek_delay=False)
    if check.output_bounds is None:
        names = ("cipher", "K", "state_bounds", "gain_bounds")
        return {name: getattr(check, name) for name in names}
    inputs = qec_ros.simulate(qec_ros.load_loop(config=loop_file, cipher="plain", **RUN)).inputs
    return {"cipher": check.cipher, "output_bounds": check.output_bounds, "inputs": inputs.tolist()}


def topics_in(page):
    """Return the type of each topic in a page's tables."""
    return dict(re.findall(r"^\| `([\w/]+)` \| `(\w+/\w+)`", page, re.MULTILINE))


def lines_of_message(file):
    """Return a message's fields and constants, without comments."""
    lines = (" ".join(line.partition("#")[0].split()) for line in file.read_text().splitlines())
    return [line for line in lines if line]


def json_command(name, bag):
    """Return the words of a command that prints JSON."""
    return [name, "--json", *(bag if word == "BAG" else word for word in JSON_COMMANDS[name])]


def _qec(*words):
    command = [sys.executable, "-m", "qec_ros.cli.main", *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def _entry(name):
    """Return a name with its arguments, in the form of the first release's python_names.txt."""
    found = getattr(qec_ros, name)
    try:
        parameters = inspect.signature(found).parameters.values()
    except (TypeError, ValueError):  # A constant, or an exception with no constructor of its own.
        return name
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    named = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    optional = [p.name for p in parameters if p.default is not p.empty]
    words = [*positional, "*", *named] if named else positional
    return f"{name}({','.join(word + '=' * (word in optional) for word in words)})"


def _sealed(folder, settings):
    if "config" in settings:
        settings = settings | {"config": share_path("config") / settings["config"]}
    qec_ros.seal_loop(folder, **settings)
    loop = qec_ros.load_loop(sealed_law=folder / "robot", **RUN)
    parameters, draws = loop.settings.cipher_parameters, random.Random(1)
    vector = [draws.uniform(-bound, bound) for bound in parameters.state_bounds]
    key_bytes = -(-parameters.key_bits_per_step // 8)
    spare_bits = 8 * key_bytes - parameters.key_bits_per_step
    key = (draws.getrandbits(parameters.key_bits_per_step) << spare_bits).to_bytes(key_bytes, "big")
    header = draws.randbytes(52)
    step = step_of_both_sides(folder, vector, key, header)
    assert np.allclose(step["inputs"], loop.gain @ vector, atol=1e-3)
    return {
        "law": {name: getattr(loop.settings, name) for name in LAW},
        "given": {"vector": vector, "key": key.hex(), "header": header.hex()},
        "step": step,
        "simulated_inputs": qec_ros.simulate(loop).inputs.tolist(),
    }


def _loop_files(folder):
    folder.mkdir()
    files = sorted(share_path("config").glob("*.yaml"))
    loops = [file for file in files if re.search(r"^plant:", file.read_text(), re.MULTILINE)]
    return {file.name: meaning_of(shutil.copy(file, folder)) for file in loops}


def _record(folder):
    commands = import_module("qec_ros.cli.main").COMMANDS
    table = import_module("qec_ros.config.table").TABLE
    show = import_module("qec_ros.config.kinds").show
    topics = import_module("qec_ros.loop.topics")
    folder.mkdir()
    names = [*map(_entry, sorted(qec_ros.__all__)), "Sweep.run"]
    (folder / "python_names.txt").write_text(" ".join(["qec_ros", *names]) + "\n")
    qec_ros.seal_loop(folder / "sealed/leader", config=share_path("config") / LEADER)
    bag = folder / "bag"
    _qec("run", "cipher:=sealed", "lockstep:=true", "duration:=0.3", f"record:={bag}")
    with tempfile.TemporaryDirectory() as scratch:
        found = results(bag, Path(scratch))
    interface = {
        "settings": {
            name: {"default": show(row.default), "choices": row.choices, "nodes": row.nodes}
            for name, row in table.items()
        },
        "flags": {command: flags_in(_qec(command, "--help")) for command in commands},
        "json_fields": {
            name: list(json.loads(_qec(*json_command(name, bag)))) for name in JSON_COMMANDS
        },
        "fields": {
            name: getattr(result, "_fields", None) or [f.name for f in dataclasses.fields(result)]
            for name, result in found.items()
        },
        "topics": {name: text for name, text in vars(topics).items() if name.lower() == text},
        "documented_topics": topics_in(share_path("docs/nodes.md").read_text()),
        "messages": {f.stem: lines_of_message(f) for f in sorted(share_path("msg").glob("*.msg"))},
        "loop_files": _loop_files(folder / "loop_files"),
        "sealed": {name: _sealed(folder / "sealed" / name, own) for name, own in SEALED.items()},
    }
    parts = (  # One line for each entry keeps the file short and readable.
        f' "{part}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n }"
        for part, entries in interface.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    _record(Path(sys.argv[1]).absolute())
