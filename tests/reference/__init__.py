"""A second implementation of factors and heat, slow and plain. It imports nothing of the package.

Read `description.py`, `sky.py`, `tracing.py` and `heat.py`, in that order.
"""
