"""Registers the Gymnasium environment `sqp_lpv_mpc_ros.gym:Racing-v0`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from .config import load_config
from .errors import InputError, SetupError
from .settings import flatten

try:
    import gymnasium
except ImportError:
    raise SetupError("the environment needs Gymnasium; install the extra `gym`") from None

from .sim.environment import RacingEnv

_Name = str | Path | None


def make_environment(
    *,
    safety_filter: bool = True,
    algorithm: str | None = None,
    track: _Name = None,
    car: _Name = None,
    plant: _Name = None,
    settings: Mapping[str, object] | None = None,
    config: _Name = None,
    ideal: bool = False,
    render_mode: None = None,
) -> RacingEnv:
    """What `gymnasium.make` calls. `settings` are by `NODE.NAME`, and `config` is a file."""
    if render_mode is not None:
        raise InputError(f"the environment does not render, so render_mode cannot be {render_mode}")
    overrides = [
        f"{name}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"
        for name, value in flatten(settings or {}).items()
    ]
    chosen = load_config(
        algorithm=algorithm, track=track, car=car, plant=plant, file=config, overrides=overrides
    )
    return RacingEnv(chosen, safety_filter=safety_filter, ideal=ideal)


gymnasium.register("Racing-v0", f"{__name__}:make_environment", max_episode_steps=1800)
