"""`python -m thz_bench.leaderboard.simulated`: the measurement `simulated`, for any runs."""

if __name__ == "__main__":
    from pathlib import Path

    from thz_bench.maintain import forward
    from thz_bench.measure.simulated import simulated

    def main(folders: list[Path], suite: str = "beamformed", seconds: float = 40_000) -> object:
        """Simulate every stored decision of a static suite, for this many seconds per case."""
        return simulated(folders, suite, seconds, entries=None)

    forward(main=main)
