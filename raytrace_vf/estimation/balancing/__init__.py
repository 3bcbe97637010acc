"""From raw counts to a matrix that is reciprocal and closed."""
