"""The result and its file, whichever method made it."""
