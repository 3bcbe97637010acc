"""The factors to distant sources: rounds of sights, and what they add up to."""
