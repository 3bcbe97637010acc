"""Standard errors: from the replicates, by block, or from the counts alone."""
