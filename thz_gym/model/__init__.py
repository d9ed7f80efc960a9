"""The system model: parameters, scenario, decision and score, and their form for kernels."""
