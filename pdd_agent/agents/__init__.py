"""Players of the environments: the solvers and the simple rules."""
