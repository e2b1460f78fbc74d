"""The criteria, and the searches for lam."""
