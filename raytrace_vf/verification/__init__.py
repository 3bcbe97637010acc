"""Traced factors against analytic or claimed ones, and what is wrong with a scene."""
