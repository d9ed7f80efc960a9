import numpy as np
import pytest
from scipy import optimize

from pdd_agent.bound.routes import bend_above, hop_tangents, tangent_at


def fixed_power(loss):
    return 1 / np.logaddexp(0, -loss)


def priced_power(loss):
    def log_cost(log_snr):
        return np.logaddexp(np.log(fixed_power(-log_snr)), loss + log_snr)

    return np.exp(
        optimize.minimize_scalar(log_cost, bounds=(-330, 330), options={"xatol": 1e-9}).fun
    )


@pytest.mark.parametrize(("table", "cost"), [(0, fixed_power), (1, priced_power)])
def test_a_look_up_stays_under_its_function_at_any_snr(table, cost):
    rng, table = np.random.default_rng(0), hop_tangents()[table]
    for loss in [*rng.uniform(-20, 20, 60), *rng.uniform(-300, 600, 20)]:
        bend = bend_above(table, loss - 1.5)
        value, slope = tangent_at(table, loss, bend)
        for step in (-1.5, -0.01, 0.0, 0.01, 2.0):
            rise = np.expm1(bend * step) / bend if bend else step
            assert value + slope * rise <= cost(loss + step) * (1 + 1e-11)
        assert abs(loss) > 250 or value > cost(loss) * (1 - 2e-5)


def test_the_bend_grows_with_the_loss():
    for table in hop_tangents():
        assert np.diff(table[:, 2]).min() > -1e-12
