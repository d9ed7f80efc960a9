"""The formulas of the system model: absorption, channel and queueing."""
