"""A work unit in, integer hit counts out, on the CPU or on CUDA."""
