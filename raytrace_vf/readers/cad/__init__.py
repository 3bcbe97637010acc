"""CAD models, which are meshed as they are read."""
