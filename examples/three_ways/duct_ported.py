"""duct_matlab.m, ported line by line with lpvdfk.matlab."""

import numpy as np

from lpvdfk.matlab import dfkdesign, dfkplan, dfksim


# The states are the sensor, the air, and the heater's last two inputs. p is the flow.
def plant(x, u, p):
    air = x[1] + (15 * p + 0.6 * x[3] - p * x[1]) / (p + 7)
    return np.hstack([x[0] + 0.4 * (x[1] - x[0]), air, u, x[2]])


x0 = [39, 39, 40, 40]

# The experiment. The noise is a formula, so that every language records the same numbers.
plan = dfkplan([15, 65], "SettlingTime", 80, "Ts", 2)
u = plan.u
k = np.arange(len(u))
flow = np.round(1300 + 800 * np.sin(k / 70)) / 1000
y = np.zeros(len(u))
x = x0
for i in range(len(u)):
    y[i] = x[0]
    x = plant(x, u[i], flow[i])
y = np.round(100 * y + 20 * (7919 * k**3 % 100003 / 100003 - 0.5)) / 100

options = "Outputs", True, "P", flow, "Task", "setpoint", "Limits", [0, 100], "Overshoot", 0.02
K, info = dfkdesign(u, y, plan.dt, *options)
print(info)
margins = [info.margins.ms, *info.margins.gain, info.margins.delay, info.margins.shorter_delay]

# The identified plant's steady gain at the lowest flow, from its matrices.
G = info.linear[0].plant
gain = (G.C @ np.linalg.solve(np.eye(len(G.A)) - G.A, G.B[:, 0])).item()

# Three set-points, while the flow rises.
r = np.kron([39, 50, 35], np.ones(100))
x, u = dfksim(K, plant, r, x0, "P", 0.7 + 0.004 * np.arange(300))
print(f"Ms {margins[0]:.4f}, gain {gain:.4f}, mean error {np.mean(np.abs(x[:, 0] - r)):.4f}")
