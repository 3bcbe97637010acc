"""One factor to a relative error, by rays that are aimed at its receiver."""
