"""Solvers' models."""
