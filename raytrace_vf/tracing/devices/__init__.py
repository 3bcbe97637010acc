"""Choosing the CPU, GPUs or a cluster, and running work units on them."""
