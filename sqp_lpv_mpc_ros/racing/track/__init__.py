"""Closed race tracks: their geometry, and the files that describe them."""

from .geometry import Projection, Track, TrackSamples
from .loading import load_track

__all__ = ["Projection", "Track", "TrackSamples", "load_track"]
