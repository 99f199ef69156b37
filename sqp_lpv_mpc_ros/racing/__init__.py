"""The car, the track, and what estimates, drives and guards the car."""
