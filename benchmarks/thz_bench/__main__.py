"""`python -m thz_bench` is `thz-gym`."""

from thz_bench.cli.main import main

if __name__ == "__main__":
    main()
