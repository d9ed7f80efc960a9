"""The command line, suites, leaderboard, figures and training of thz-gym."""
