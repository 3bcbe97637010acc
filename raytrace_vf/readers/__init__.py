"""A file in, a Scene out: one module for each format."""
