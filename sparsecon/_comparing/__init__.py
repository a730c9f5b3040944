"""`compare`, and what it returns."""
