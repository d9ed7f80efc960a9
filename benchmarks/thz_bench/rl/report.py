"""`python -m thz_bench.rl.report`: prints the measurements of the shipped policies."""

if __name__ == "__main__":
    from thz_bench.maintain import forward, report

    forward(report=report)
