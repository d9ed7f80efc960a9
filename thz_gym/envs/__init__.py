"""The Gymnasium environments.

Each is a file or a folder with its kernels, its `Batch` and its specification. `core/` runs them,
one episode or many at a time. `registration.py` has what other code may know of each.
"""
