"""A study of one's own: IoTs along a road, and an objective of delay plus energy."""

import numpy as np

import thz_bench
import thz_gym


def road(parameters, rng):
    x = rng.uniform(0, 1, parameters.n_iots)
    y = 0.5 + 0.25 * np.sin(2 * np.pi * x) + rng.uniform(-0.05, 0.05, len(x))
    mec_xy_m = rng.uniform(0, parameters.area_m, (parameters.n_mecs, 2))
    return thz_gym.Scenario(parameters, np.column_stack([x, y]) * parameters.area_m, mec_xy_m)


def objective(step, weight=30):  # In seconds; higher is better. A joule is worth `weight` seconds.
    return -(step.cost_s + weight * step.transmit_energy_j).mean(axis=1)


if __name__ == "__main__":  # A first look. docs/guide/own-study.md has the whole study.
    scenario = road(thz_gym.Parameters.preset("beamformed"), np.random.default_rng(0))
    for row in thz_bench.compare(["multistart", "descend"], [scenario], objective):
        print(f"{row['entry']}: score {row['score']:.3f}, delay {row['mean_delay_s']:.3f} s")
