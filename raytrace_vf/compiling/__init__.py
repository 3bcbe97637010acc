"""Kernels: written in Python, compiled by numba once, and then run without it."""
