"""Where rays start and where they point, laid out for both back ends."""
