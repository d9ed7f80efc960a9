"""The variables of one run on (P2), with the slacks and duals that drive them to 0 or 1."""

import numpy as np

from pdd_agent.pdd.association import QueueSurrogate
from pdd_agent.pdd.backends import KERNELS, Backend
from pdd_agent.pdd.delays import RelaxedPoint, Routes, route_delays_s, routes_of
from pdd_agent.pdd.settings import DEFAULT_PDD, PddSettings
from pdd_agent.solution import Iterate, iterate_of
from thz_gym.model.arrays import Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import mean_delay_s

_LEAST_RHO = 1e-9  # so that 1/ρ cannot overflow. The default settings stay above it.


class Penalised:
    """α or z, under the constraints x (x̃ - 1) = 0 and x - x̃ = 0 of (P2).

    Its penalty is [(x (x̃ - 1) + ρη¹)² + (x - x̃ + ρη²)²] / 2ρ, summed over the entries.
    """

    def __init__(self, value: Floats, rho: float) -> None:
        self.value = value
        self.slack = value.copy()
        self.dual_product = np.zeros_like(value)  # η¹
        self.dual_copy = np.zeros_like(value)  # η²
        self.rho = rho

    def quadratic(self) -> tuple[Floats, Floats]:
        """The penalty at a fixed slack, as the a and c of ½ a x² + c x."""
        below = self.slack - 1.0
        linear = below * self.dual_product + self.dual_copy - self.slack / self.rho
        return (below * below + 1.0) / self.rho, linear

    def rise_to_vertices(self) -> Floats:
        """The penalty's rise (I, 1 + n) if a row (I, n) became all 0, or 1 in one place only."""
        curvature, linear = self.quadratic()
        now = ((0.5 * curvature * self.value + linear) * self.value).sum(axis=1, keepdims=True)
        rise: Floats = np.column_stack([-now, 0.5 * curvature + linear - now])
        return np.maximum(rise, 0.0)

    def update(self, value: Floats) -> None:
        """Take a new value, and the closed-form slack that minimises the penalty for it."""
        pull = value * (value + 1.0 - self.rho * self.dual_product) + self.rho * self.dual_copy
        self.value, self.slack = value, pull / (value * value + 1.0)

    def residuals(self) -> tuple[Floats, Floats]:
        """How far the two constraints are from holding."""
        return self.value * (self.slack - 1.0), self.value - self.slack

    def violation(self) -> float:
        """This variable's part of h."""
        return max(float(np.abs(residual).max(initial=0.0)) for residual in self.residuals())

    def update_duals(self) -> None:
        """The outer loop's step: η ← η + residual / ρ."""
        product, copy = self.residuals()
        self.dual_product += product / self.rho
        self.dual_copy += copy / self.rho

    def shrink_rho(self, shrink: float) -> None:
        """The outer loop's step: ρ ← cρ."""
        self.rho = max(self.rho * shrink, _LEAST_RHO)


class Relaxation:
    """The variables, slacks, duals and penalties of (P2), from a feasible plan.

    Delays count in units of that plan's mean, so one set of constants serves every scale. A link
    slower than the whole plan cannot be part of a better one, so that is where delays are capped.
    """

    def __init__(
        self,
        model: Model,
        layout: Layout,
        start: Plan,
        backend: Backend = KERNELS,
        settings: PddSettings = DEFAULT_PDD,
    ) -> None:
        self.model, self.layout, self.backend, self.settings = model, layout, backend, settings
        n_iots, n_mecs = len(start.mec), len(layout.mec_xy_m)
        self.scale_s = mean_delay_s(model, layout, start)
        self.cap_s = n_iots * self.scale_s
        self.queues = QueueSurrogate(model, layout, self.scale_s)
        self.closed = np.zeros((n_iots, n_mecs))  # infinite where a pin rules z out
        self.prices = np.zeros(2 * n_mecs)
        alpha = (start.relay[:, None] == np.arange(model.n_uavs)).astype(np.float64)
        z = (start.mec[:, None] == np.arange(n_mecs)).astype(np.float64)
        self.alpha, self.z = Penalised(alpha, settings.rho_alpha), Penalised(z, settings.rho_z)
        self.z.slack[:] = 0.0  # The first z does not depend on the starting association.
        self.power_w, self.band = alpha * start.power_w[:, None], start.band.copy()
        self.uav_xy_m = start.uav_xy_m.copy()
        self.routes = routes_of(self.point)  # as of the last (SP4.1)
        self.offered_s: Floats = np.zeros((n_iots, n_mecs))  # the delay of each z in that problem

    @property
    def point(self) -> RelaxedPoint:
        """The present variables."""
        return RelaxedPoint(self.alpha.value, self.power_w, self.uav_xy_m, self.z.value, self.band)

    def delays_s(self, routes: Routes) -> Floats:
        """t_comm (n,) of routes, at the present positions and sub-bands."""
        bands = self.band.reshape(-1, 1)
        delay_s = route_delays_s(self.model, self.layout, self.uav_xy_m, routes, bands, self.cap_s)
        return delay_s[:, 0]

    def update_duals(self, shrink: float) -> None:
        """The outer loop's update of every η and ρ."""
        for variable in (self.alpha, self.z):
            if self.settings.slack_duals:
                variable.update_duals()
            variable.shrink_rho(shrink)

    def measure(self) -> Iterate:
        """E, its upper bound and h."""
        served = self.z.value
        return iterate_of(
            self.layout.servers,
            float(self.routes.share @ self.delays_s(self.routes)) / len(served),
            served.mean(axis=0),
            self.layout.rate_per_s @ served,
            max(self.alpha.violation(), self.z.violation()),
        )
