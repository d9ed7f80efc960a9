"""`THzMEC-Offload-v0`."""

from thz_gym.envs.offload.env import OffloadEnv, OffloadVectorEnv

__all__ = ["OffloadEnv", "OffloadVectorEnv"]
