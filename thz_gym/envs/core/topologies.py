"""Where each episode's topology comes from: the user's scenario or sampler, or uniform draws."""

from collections.abc import Sequence

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs.core.hooks import Hook, checked_scenario
from thz_gym.envs.core.state import Objects, State, layout_at, layouts_of, scenario_at, scenarios_of
from thz_gym.envs.core.validation import require_playable
from thz_gym.model.arrays import Bools, Floats, Ints, Layout
from thz_gym.model.nodes import drawn_nodes, node_draws
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import (
    Scenario,
    TopologyDistribution,
    distribution_of,
    draws_per_layout,
    fill_layout,
    layout_of,
    sample_layout,
)
from thz_gym.support.frozen import Writable
from thz_gym.support.messages import InputError

Generators = Sequence[np.random.Generator]

DRAWN_AHEAD = 16
"""Topologies drawn in one call of a generator, since a call costs more than a step."""

_MOST_TRIES = 1000


class Topologies(Writable):
    """Writes topologies into a `State`, and gives them back as scenarios."""

    _node_draws = 0  # A pickle of an earlier release lacks it.

    def __init__(
        self, p: Parameters, n: int, fixed: Scenario | None, sampler: Hook | None, ahead: int
    ) -> None:
        if fixed is not None and sampler is not None:
            raise InputError("Give a sampler, or a scenario or track to play always, not both.")
        if fixed is not None:
            require_playable(p, fixed)
        elif sampler is None:
            sample_layout(p, np.random.default_rng(0))  # An overload is an error now, not at reset.
        self._p, self._distribution, self._node_draws = p, distribution_of(p), node_draws(p)
        self._fixed, self._sampler = fixed, sampler
        self._draws, self._used = np.empty((n, ahead, draws_per_layout(p))), np.full(n, ahead)
        self._scenarios = np.full(n, None, object)  # Built on demand, unless given.
        self.origin_m = np.zeros((n, 2))

    def choose(self, state: State, rows: Ints, rngs: Generators, given: Scenario | None) -> None:
        """Write a new topology in each of these rows. Row r draws from `rngs[r]`."""
        scenario = self._fixed if given is None else given
        if scenario is not None:
            require_playable(self._p, scenario)
            self.put(state, rows, scenario, scenario.origin_m)
        elif self._sampler is not None:
            for row in rows.tolist():
                scenario = checked_scenario(self._sampler(self._p, rngs[row]), self._p)
                self.put(state, row, scenario, scenario.origin_m)
        else:
            self._draw(state, rows, rngs)
            self.origin_m[rows], self._scenarios[rows] = 0.0, None

    def put(self, state: State, rows: Ints | int, scenario: Scenario, origin_m: Floats) -> None:
        """Write one scenario in these rows, measured from `origin_m`."""
        _put_layout(state, rows, layout_of(scenario, origin_m))
        self.origin_m[rows], self._scenarios[rows] = origin_m, scenario

    def copy(self, state: State, sources: Ints, rows: Ints) -> None:
        """Give each row the topology of its source."""
        for array in (*layouts_of(state), self.origin_m, self._scenarios):
            array[rows] = array[sources]

    def mark_changed(self, rows: Ints) -> None:
        """Drop the scenarios of rows whose IoTs have moved."""
        self._scenarios[rows] = None

    def forget_draws(self, row: int) -> None:
        """Drop what was drawn ahead for a row, because it has a new generator."""
        self._used[row] = self._draws.shape[1]

    def stop_drawing_ahead(self, rngs: Generators) -> None:
        """Step each generator back over its unused draws, and from now on draw only when needed."""
        n, ahead, size = self._draws.shape
        if ahead > 1:
            for row in np.flatnonzero(self._used < ahead).tolist():
                stream = rngs[row].bit_generator
                assert isinstance(stream, np.random.PCG64)
                stream.advance(-size * int(ahead - self._used[row]))
            self._draws, self._used = np.empty((n, 1, size)), np.full(n, 1)

    def scenario(self, state: State, row: int) -> Scenario:
        """The scenario that a row's plan is scored on."""
        if self._scenarios[row] is None:
            self._scenarios[row] = scenario_at(self._p, layouts_of(state), self.origin_m, row)
        scenario: Scenario = self._scenarios[row]
        return scenario

    def scenarios(self, state: State, rows: Ints) -> Objects:
        """The `scenario` of each of these rows, and None elsewhere."""
        given = self._scenarios[rows].astype(np.bool_)
        found = scenarios_of(self._p, layouts_of(state), self.origin_m, rows[~given])
        if given.any():
            found[rows[given]] = self._scenarios[rows[given]]
        return found

    def _draw(self, state: State, rows: Ints, rngs: Generators) -> None:
        """Take the same numbers from each generator as `Scenario.sample` does."""
        for _ in range(_MOST_TRIES):
            ahead = self._draws.shape[1]
            for row in (rows if ahead == 1 else rows[self._used[rows] == ahead]).tolist():
                rngs[row].random(out=self._draws[row])
                self._used[row] = 0
            if self._node_draws:
                draws = self._draws[rows, self._used[rows], -self._node_draws :]
                state.task_bits[rows], state.servers[rows] = drawn_nodes(self._p, draws)
            rows = rows[_fill_layouts(self._distribution, self._draws, self._used, state, rows)]
            if not len(rows):
                return
        for row in rows:
            _put_layout(state, row, sample_layout(self._p, rngs[row]))


def _put_layout(state: State, rows: Ints | int, layout: Layout) -> None:
    for target, values in zip(layouts_of(state), layout, strict=True):
        target[rows] = values


@kernel
def _fill_layouts(
    distribution: TopologyDistribution, draws: Floats, used: Ints, state: State, rows: Ints
) -> Bools:
    """Write each row's topology from its next `draws`, and say whose rates did not fit."""
    unfit = np.empty(len(rows), np.bool_)
    for at, row in enumerate(rows):
        unfit[at] = not fill_layout(distribution, draws[row, used[row]], layout_at(state, row))
        used[row] += 1
    return unfit
