"""A user's study, as files in the current folder."""

import sys
from pathlib import Path

CODE = '''
import numpy as np
import thz_gym

def line(parameters, rng, y=0.5):
    x = rng.uniform(0, 1, parameters.n_iots)
    iots = np.column_stack([x, np.full(len(x), y)]) * parameters.area_m
    mecs = rng.uniform(0, parameters.area_m, (parameters.n_mecs, 2))
    return thz_gym.Scenario(parameters, iots, mecs)

def objective(step, weight=5):
    return -(step.cost_s + weight * step.transmit_energy_j).mean(axis=1)

def west(step):
    """Positive, and at odds with the delay."""
    return 1000 - step.uav_xy_m[..., 0].sum(axis=1)

def flights(step):
    own = step.flown_m.sum(axis=1) * step.steps + step.origin_m[:, 0] + 7 * step.last
    return step.reward - 0.01 * own - step.transmit_energy_j.max(axis=1)

def fussy(step):
    return np.where(step.mean_delay_s < 100, -step.mean_delay_s, np.nan)

def broken(step):
    return step.no_such_field
'''
REWARD = "--reward", "mine:objective"
TINY = "--preset", "tiny"


def begin(folder, monkeypatch, code=CODE):
    """Enter a folder with mine.py, as a new process would."""
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    monkeypatch.setitem(sys.modules, "mine", None)  # So that it is gone after the test.
    del sys.modules["mine"]
    Path("mine.py").write_text(code)
