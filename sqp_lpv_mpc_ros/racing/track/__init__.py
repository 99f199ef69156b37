"""Closed race tracks: their geometry, and the files that describe them."""

from .follower import TrackFollower
from .geometry import Projection, Track, TrackSamples
from .loading import load_track

__all__ = ["Projection", "Track", "TrackFollower", "TrackSamples", "load_track"]
