"""From hit counts to factors: scheduling, stopping, errors, balancing and the result."""
