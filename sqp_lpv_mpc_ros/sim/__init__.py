"""A simulated car and the lab around it."""
