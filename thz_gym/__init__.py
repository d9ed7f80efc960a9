"""UAV-assisted terahertz edge computing: the system model and its Gymnasium environments."""

import sys as _sys

from thz_gym import rewards, samplers, wrappers
from thz_gym.envs.custom import EnvDefinition
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.envs.mobile.track import Track
from thz_gym.envs.multi_agent import TeamPolicy, aec_env, parallel_env
from thz_gym.envs.offload.workload import Workload
from thz_gym.envs.registration import register
from thz_gym.envs.registration import register_built_in as _register_built_in
from thz_gym.envs.scoring import score
from thz_gym.envs.step import Step
from thz_gym.files.absorption import load_absorption
from thz_gym.files.config import load_config
from thz_gym.files.results import Result, load_result, save_result
from thz_gym.files.sites import load_scenario, load_sites
from thz_gym.formulas import absorption_per_m, flight_power_w
from thz_gym.model.constants import Model as _Model
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import Evaluation, evaluate
from thz_gym.model.parameters import PRESETS, Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.physics.absorption import AbsorptionTable
from thz_gym.render.output import plot
from thz_gym.simulation.run import Simulation, simulate
from thz_gym.support.messages import InputError

__version__ = "0.2.0"
__all__ = [
    "PRESETS",
    "AbsorptionTable",
    "Decision",
    "EnvDefinition",
    "Evaluation",
    "FleetEpisode",
    "InputError",
    "Parameters",
    "Result",
    "Scenario",
    "Simulation",
    "Step",
    "TeamPolicy",
    "Track",
    "Workload",
    "absorption_per_m",
    "aec_env",
    "evaluate",
    "flight_power_w",
    "load_absorption",
    "load_config",
    "load_result",
    "load_scenario",
    "load_sites",
    "parallel_env",
    "plot",
    "register",
    "rewards",
    "samplers",
    "save_result",
    "score",
    "simulate",
    "wrappers",
]

# Released programs import modules by these former names, and pickles hold them.
_FORMER_NAMES = {
    **{name: f"model.{name}" for name in ("arrays", "decision", "evaluation", "links")},
    **{name: f"model.{name}" for name in ("parameters", "scenario")},
    "envs.core.info": "envs.core.base",
    "envs.fleet.batch": "envs.fleet.env",
    "envs.inner_solver.lookup": "inner_solver.lookup",
    "envs.joint.env": "envs.joint",
    "envs.mobile.dynamics": "envs.mobile.env",
    "envs.placement.env": "envs.placement",
    "envs.track": "envs.mobile.track",
    "envs.uav.local_view": "envs.multi_agent",
    "errors": "support.messages",
    "multi_agent": "envs.multi_agent",
    "physics.absorption_table": "physics.absorption",
    "simulation.statistics": "simulation.run",
    "uniform_topologies": "model.scenario",
}


def _keep_former_names() -> None:
    for former, name in _FORMER_NAMES.items():
        package, _, last = f"{__name__}.{former}".rpartition(".")
        module = _sys.modules[f"{package}.{last}"] = _sys.modules[f"{__name__}.{name}"]
        if package in _sys.modules:
            setattr(_sys.modules[package], last, module)
    vars(_sys.modules[f"{__name__}.model"])["Model"] = _Model  # That package was one module.


_keep_former_names()
_register_built_in()
