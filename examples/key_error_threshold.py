"""How many wrong key bits the paper's loop bears: the exact threshold, and runs on each side."""

import qec_ros

print("key bits  threshold  runs that settle at half of it  at twice")
for key_bits in (2, 4, 6, 8):
    settings = {"cipher": "ideal", "key_bits": key_bits, "seed": 1}
    threshold = qec_ros.key_error_threshold(qec_ros.load_loop(**settings))
    below, above = (
        qec_ros.simulate_runs(qec_ros.load_loop(**settings, key_error_rate=rate), 200).settled_share
        for rate in (threshold / 2, min(2 * threshold, 0.5))
    )
    print(f"{key_bits:8}  {threshold:9.4f}  {below:30.0%}  {above:8.0%}")

print(
    "\nAbove the threshold the state's mean square grows. With many key bits that comes from rare,"
    "\nlarge errors, so most single runs still settle."
)
