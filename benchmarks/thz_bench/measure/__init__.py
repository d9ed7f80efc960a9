"""The measurements behind the manual's Results, and the upkeep of suites and published runs."""
