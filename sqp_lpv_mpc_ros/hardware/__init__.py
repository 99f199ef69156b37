"""Clients for the motion capture system and the car's radio."""
