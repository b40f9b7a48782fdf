# %% [markdown]
# # A textbook loop, from python-control to `sealed`
#
# A lead compensator holds an aircraft's pitch. We run it encrypted, over a link with delay and
# loss, and compare it with python-control's own step response. It needs `pip install control`.
# The plant's figures are from the Control Tutorials for MATLAB and Simulink.

# %%
"""Run an aircraft's pitch loop encrypted, and plot it over python-control's step response."""

from itertools import count
from pathlib import Path

import control
import matplotlib.pyplot as plt

import qec_ros

plant = control.tf([1.151, 0.1774], [1, 0.739, 0.921, 0], inputs="elevator", outputs="pitch")
lead = 10 * control.tf([0.55, 1], [0.022, 1])

# %% [markdown]
# A controller leads from y to u with the sign of u = K x, so negative feedback needs a minus sign.
# The bound is public: it is the furthest that the pitch may be from its set point.

# %%
settings = {
    "plant": plant,
    "controller": -lead,
    "set_point": [0.2],
    "output_bounds": 0.4,
    "duration": 3,
    "seed": 1,
}
loop = qec_ros.load_loop(**settings)
check = qec_ros.check_loop(loop)
print(f"Phase margin: {check.phase_margin:.0f}°. Longest link delay: {check.max_link_delay} s.")
print(f"It uses {check.key_bits_per_second / 1000:g} kbit/s of key.")

# %% [markdown]
# Run it on a perfect link and on a poor one. python-control gets the same sampled loop.

# %%
run = qec_ros.simulate(loop)
poor = qec_ros.simulate(qec_ros.load_loop(**settings, link_delay=0.05, link_loss=0.1))

period = loop.settings.period
closed = control.feedback(control.ss(plant).sample(period) * lead.sample(period, "tustin"))
expected = 0.2 * control.step_response(closed, run.time).outputs
print(f"It is within {abs(run.outputs[:, 0] - expected).max():.1g} rad of python-control.")

# %%
figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
axes.plot(run.time, expected, color="lightgrey", linewidth=5, label="python-control")
axes.plot(run.time, run.outputs, label="sealed")
axes.plot(poor.time, poor.outputs, label="sealed, with 50 ms of delay and 10% loss")
axes.set(xlabel="time (s)", ylabel="pitch (rad)")
axes.legend()
file = next(path for n in count(1) if not (path := Path(f"pitch_{n}.png")).exists())
figure.savefig(file)
print(f"Wrote {file}.")
