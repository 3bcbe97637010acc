"""A Result in, one self-contained HTML page out."""
