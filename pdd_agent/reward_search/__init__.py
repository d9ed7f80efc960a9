"""`reward-search`: a search for any objective, which sees only the reward function."""
