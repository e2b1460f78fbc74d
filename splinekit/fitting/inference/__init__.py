"""Statistics, tests and bands."""
