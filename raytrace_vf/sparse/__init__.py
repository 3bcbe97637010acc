"""Sparse matrices and threaded kernels on them. A run needs no SciPy, which is slow to import."""
