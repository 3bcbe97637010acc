"""A file in, a Scene out."""
