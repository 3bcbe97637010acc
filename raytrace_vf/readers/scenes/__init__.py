"""Our own inputs: scene files, contours and claims."""
