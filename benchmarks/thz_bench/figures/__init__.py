"""The result figures of the paper, and sweeps of any parameter, each as an image and a CSV."""
