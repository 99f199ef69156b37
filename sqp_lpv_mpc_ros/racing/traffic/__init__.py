"""Obstacles and opponents: where they will be, how to get by, and who hit whom."""

from .scene import Forecast, Obstacle, Scene, SharedPlan, Sighting

__all__ = ["Forecast", "Obstacle", "Scene", "SharedPlan", "Sighting"]
