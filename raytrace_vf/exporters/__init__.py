"""A Result in, files for another program out."""
