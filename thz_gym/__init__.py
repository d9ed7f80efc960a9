"""UAV-assisted terahertz edge computing: the system model and its Gymnasium environments."""

from importlib.metadata import version

from thz_gym.decision import Decision
from thz_gym.delay import Evaluation, evaluate
from thz_gym.files.results import Result, load_result, save_result
from thz_gym.parameters import PRESETS, Parameters
from thz_gym.physics.absorption_table import AbsorptionTable
from thz_gym.scenario import Scenario

__version__ = version("thz-gym")
__all__ = [
    "PRESETS",
    "AbsorptionTable",
    "Decision",
    "Evaluation",
    "Parameters",
    "Result",
    "Scenario",
    "evaluate",
    "load_result",
    "save_result",
]
