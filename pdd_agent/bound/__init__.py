"""A proven lower bound on (P1), by branch and price. docs/bound.md has the proof."""
