"""Work of many plays: the figures of `reproduce`, and the comparisons of `train`."""
