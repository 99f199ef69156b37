"""A worn car, and what its sensors report."""

import pytest
from open_loop import WORN, measure, weave


@pytest.fixture
def drive():
    return weave(WORN)


@pytest.fixture
def poses(drive):
    return measure(drive)[0]


@pytest.fixture
def sensors(drive):
    return measure(drive)[1]
