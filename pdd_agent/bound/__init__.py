"""A proven lower bound on (P1), by branch and price. docs/methods/bound.md has the proof."""
