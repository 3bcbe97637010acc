"""The tree of boxes that both back ends walk."""
