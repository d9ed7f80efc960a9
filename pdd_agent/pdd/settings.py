"""The settings of Algorithm 1. Each field is a keyword option of the solvers that run it."""

from dataclasses import dataclass

from thz_gym.support.messages import require_count, require_flag, require_number

# Far outside this range, the subproblems lose their precision.
_LEAST_FIRST_RHO, _MOST_FIRST_RHO = 1e-6, 1e6


@dataclass(frozen=True, kw_only=True)
class LoopSettings:
    """The settings of the double loop, for a solver that relaxes only z."""

    # With so weak a first penalty, z starts near a vertex of the relaxed problem, and the slack
    # and dual updates can make it binary.
    rho_z: float = 100.0  # the first ρ of z
    shrink: float = 0.6  # c
    outer_tolerance: float = 1e-3  # ε₁
    inner_tolerance: float = 1e-3  # ε₂, as a fraction of E
    max_outer: int = 40  # m_max
    max_inner: int = 10  # n_max
    pin_from: int | None = 9  # the first outer iteration that pins split rows; None for never
    greedy_rounding: bool = True  # False rounds a split IoT to the server of its largest share
    slack_duals: bool = True  # False keeps η¹ and η² at 0

    def __post_init__(self) -> None:
        self._require_number("rho_z", _LEAST_FIRST_RHO, _MOST_FIRST_RHO)
        self._require_number("shrink", 0.01, 1)
        self._require_number("outer_tolerance", 0, 1)
        self._require_number("inner_tolerance", 0, 1)
        require_count("max_outer", self.max_outer)
        require_count("max_inner", self.max_inner)
        if self.pin_from is not None:
            require_count("pin_from", self.pin_from)
        require_flag("greedy_rounding", self.greedy_rounding)
        require_flag("slack_duals", self.slack_duals)

    def _require_number(self, name: str, low: float, high: float) -> None:
        object.__setattr__(self, name, require_number(name, getattr(self, name), low, high))


@dataclass(frozen=True, kw_only=True)
class PddSettings(LoopSettings):
    """The settings of the double loop, for a solver that relaxes α too."""

    # Weaker than that of z, so that IoTs can still change relay while their servers settle.
    rho_alpha: float = 1000.0  # the first ρ of α

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_number("rho_alpha", _LEAST_FIRST_RHO, _MOST_FIRST_RHO)


DEFAULT_LOOP, DEFAULT_PDD = LoopSettings(), PddSettings()
