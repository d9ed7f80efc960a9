"""UAV-assisted terahertz edge computing: the system model and its Gymnasium environments."""

from thz_gym import rewards, samplers, wrappers
from thz_gym.decision import Decision
from thz_gym.envs.custom import EnvDefinition
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.envs.mobile.track import Track
from thz_gym.envs.registration import register
from thz_gym.envs.registration import register_built_in as _register_built_in
from thz_gym.envs.step import Step
from thz_gym.errors import InputError
from thz_gym.evaluation import Evaluation, evaluate
from thz_gym.files.absorption import load_absorption
from thz_gym.files.config import load_config
from thz_gym.files.results import Result, load_result, save_result
from thz_gym.files.sites import load_scenario, load_sites
from thz_gym.multi_agent import TeamPolicy, parallel_env
from thz_gym.parameters import PRESETS, Parameters
from thz_gym.physics.absorption_table import AbsorptionTable
from thz_gym.render.output import plot
from thz_gym.scenario import Scenario
from thz_gym.simulation.run import simulate
from thz_gym.simulation.statistics import Simulation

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
    "evaluate",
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
    "simulate",
    "wrappers",
]

_register_built_in()
