"""Scenes, the shapes they are made of, and what can be wrong with them."""
