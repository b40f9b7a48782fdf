"""A nonlinear law u = K φ(x) through the sealed cipher: swing a pendulum up, and hold it there.

The sensor encrypts φ(x) = (θ, θ', sin θ). The third entry of K cancels gravity, so the pendulum
behaves as a linear system from any angle.
"""

import math

import qec_ros

GRAVITY, STEP = 9.81, 0.01  # On a pendulum of 1 m, with θ = 0 upright.
GAIN = [[-9.0, -6.0, -GRAVITY]]

parameters = qec_ros.CipherParameters("sealed", state_bounds=(4, 10, 1), gain_bounds=(16, 8, 16))
law = qec_ros.seal(parameters, GAIN)
sensor = qec_ros.make_encryptor(parameters, law=law)
controller = qec_ros.make_evaluator(parameters, law)
actuator = qec_ros.make_decryptor(parameters, law)

angle, speed = math.pi, 0.0
for step in range(501):
    if step % 100 == 0:
        print(f"{step * STEP:.0f} s: {angle:.5f} rad")
    key, header = qec_ros.draw_key(parameters), step.to_bytes(52, "big")
    answer = controller.evaluate(sensor.encrypt([angle, speed, math.sin(angle)], key, header))
    (torque,) = actuator.decrypt(answer, key, header)
    speed += STEP * (GRAVITY * math.sin(angle) + torque)
    angle += STEP * speed
