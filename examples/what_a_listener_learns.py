"""Record the paper's loop under each cipher, and measure what a listener with no key recovers."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import qec_ros

qec = shutil.which("qec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def error(finding):
    """Show an estimate's relative error. Near 100% it is no better than a guess."""
    return "no estimate" if finding is None or finding.error is None else f"{finding.error:.1%}"


print("The relative error of the listener's estimates. Near 100% they have learnt nothing.\n")
print(f"{'cipher':10}{'size of the angle':>20}{'whole motion':>16}{'gain':>12}")
with tempfile.TemporaryDirectory() as folder:
    for cipher in qec_ros.CIPHERS:
        bag, trace = Path(folder, cipher), Path(folder, f"{cipher}.csv")
        settings = [f"cipher:={cipher}", "duration:=4", "lockstep:=true"]
        files = [f"record:={bag}", f"trace:={trace}"]
        subprocess.run([qec, "run", *settings, *files], check=True, stdout=subprocess.DEVNULL)
        # The listener is told the plant's model. The trace only scores the estimates.
        found = qec_ros.audit_bag(bag, trace=trace, plant={"type": "arm"})
        size, motion, gain = map(error, (found.sizes[0], found.trajectory, found.gain))
        print(f"{cipher:10}{size:>20}{motion:>16}{gain:>12}")
