"""The constants of Offload's tuned rules, from these runs of `python -m thz_bench.maintain`:

tune tuned-dispatch --generations 160 --episodes 32
tune full-information --generations 60 --episodes 16
"""

from collections.abc import Mapping

_PRICES = {
    "recent": (0.0, 1.2),  # how far an IoT's expected rate follows its recent one
    # A transfer costs its time, times that rate, times these of 1, the backlog and itself:
    "route": (-0.8, 1.0),
    "route_backlog": (0.0, 2.0),
    "transfer": (-0.3, 1.0),
    # Work at a server costs its time for all units, times these of 1, the backlog and itself:
    "server": (-1.0, 2.0),
    "server_backlog": (0.0, 4.5),
    "server_work": (-0.5, 3.0),
    "away": (-0.1, 0.7),  # for a server that is not home,
    "away_work": (-0.5, 6.0),  # for its work there,
    "away_backlog": (-0.5, 0.5),  # and for the backlog at home
    # Work on the CPU costs as a transfer does, and also by the link home:
    "cpu": (-0.7, 0.7),
    "cpu_backlog": (-0.2, 0.6),
    "cpu_work": (-0.1, 0.3),
    "cpu_link": (-0.2, 0.9),
    "stay": (-0.3, 0.7),  # for the CPU,
    "stay_backlog": (-0.6, 0.4),  # and for the mean backlog of all servers
}
_FORECAST = {
    # Where a backlog goes without news: these times the mean and the load.
    "mean": (0.0, 1.2),
    "load": (-0.5, 1.5),
    "report": (0.3, 2.5),  # times the last report,
    "fading": (0.0, 2.5),  # which fades at this rate with its age,
    "fading_on_route": (0.0, 2.5),  # and with the task's time on the route
    "sent": (0.0, 2.0),  # times the IoT's own recent work there
    "idle": (-0.2, 1.2),  # the backlog below which a unit is thought to be free
    "wait": (0.0, 1.5),  # times the rest
}
RANGES: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "tuned-dispatch": _PRICES | _FORECAST,
    "full-information": _PRICES,
}
"""For each rule, the range in which each constant is tuned."""

TUNED: Mapping[str, Mapping[str, float]] = {
    "tuned-dispatch": {
        "recent": 0.566,
        "route": -0.117,
        "route_backlog": 1.257,
        "transfer": 0.442,
        "server": -0.41,
        "server_backlog": 2.719,
        "server_work": 2.817,
        "away": 0.309,
        "away_work": 4.059,
        "away_backlog": -0.106,
        "cpu": 0.364,
        "cpu_backlog": 0.191,
        "cpu_work": 0.066,
        "cpu_link": 0.221,
        "stay": 0.293,
        "stay_backlog": -0.189,
        "mean": 0.846,
        "load": 0.227,
        "report": 1.302,
        "fading": 1.045,
        "fading_on_route": 1.274,
        "sent": 1.274,
        "idle": 0.076,
        "wait": 0.567,
    },
    "full-information": {
        "recent": 0.223,
        "route": -0.357,
        "route_backlog": 0.89,
        "transfer": 0.269,
        "server": 0.781,
        "server_backlog": 0.571,
        "server_work": 0.861,
        "away": 0.018,
        "away_work": 0.484,
        "away_backlog": -0.031,
        "cpu": -0.377,
        "cpu_backlog": -0.035,
        "cpu_work": 0.031,
        "cpu_link": 0.436,
        "stay": 0.262,
        "stay_backlog": -0.191,
    },
}
