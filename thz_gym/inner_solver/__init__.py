"""The fast, fixed solver that completes a decision from the UAVs' positions."""
