"""Maps of a scenario and its decision. Matplotlib loads when the first one is drawn."""

from thz_gym.render.output import Viewer, save_map

__all__ = ["Viewer", "save_map"]
