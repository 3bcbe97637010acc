"""Mesh files, from modellers and meshers."""
