"""Start-up names a residual model that is too slow, on a clock that only the model moves."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from sqp_lpv_mpc_ros.errors import InputWarning
from sqp_lpv_mpc_ros.racing.controller import Controller, model_speed
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings


@pytest.fixture
def start(monkeypatch):
    """Gives the warning for a model that takes so many seconds for each call and each row."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(model_speed, "time", clock)

    def run(algorithm, per_call, per_row, **attributes):
        def value_and_jacobian(y):
            clock.now += per_call + per_row * len(y)
            return np.zeros((len(y), 3)), np.zeros((3, *y.shape))

        model = SimpleNamespace(value_and_jacobian=value_and_jacobian, **attributes)
        settings = MpccSettings().updated({"algorithm": algorithm})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            model_speed.warn_if_slow(model, np.ones((1, 12)), settings)
        return "".join(str(warning.message) for warning in caught)

    return run


def test_a_quick_model_or_an_unused_one_passes_in_silence(start):
    assert start("gp_lpv", 1e-3, 1e-6) == start("sqp", 1.0, 0.0) == ""


def test_a_slow_model_gets_the_rate_that_it_can_keep(start):
    text = start("gp_sqp", 0.02, 0.0)
    assert "60 ms" in text and "cannot keep 30 Hz" in text and "up to 13 Hz" in text
    assert "from_gpytorch" not in text


def test_the_quicker_algorithm_is_named_only_if_it_keeps_the_rate(start):
    assert "gp_sqp (" in start("gp_lpv", 0.0, 2.5e-4)
    assert "gp_sqp" not in start("gp_lpv", 0.02, 0.0)


def test_a_gpytorch_model_is_offered_the_conversion(start):
    assert "from_gpytorch" in start("gp_sqp", 0.02, 0.0, gp_model=SimpleNamespace(train_inputs=()))


@pytest.mark.slow
def test_a_controller_warns_as_it_starts(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, numpy as np\n"
        "class Slow:\n"
        "    def value_and_jacobian(self, y):\n"
        "        time.sleep(0.01)\n"
        "        return np.zeros((len(y), 3)), np.zeros((3, len(y), 12))\n"
    )
    named = {"algorithm": "gp_sqp", "gp": {"model": f"{tmp_path}/slow.py:Slow"}}
    settings = MpccSettings().updated(named)
    with pytest.warns(InputWarning, match="slow.py:Slow takes .* cannot keep 30 Hz"):
        Controller(settings, settings.load_track(), settings.load_car())
