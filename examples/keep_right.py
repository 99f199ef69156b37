"""Your own cost term: the car keeps to the right of the centre line.

sqp-lpv-mpc race --set mpcc.terms=examples/keep_right.py:KeepRight
sqp-lpv-mpc param set mpcc term.keep_right.offset 0.03
"""

from sqp_lpv_mpc_ros import Term, setting


class KeepRight(Term):
    """weight * (lateral + offset)^2, where `lateral` is in m to the left of the centre line."""

    weight = setting(200.0, "On the squared distance from the lane", within=(0, 1e6), live=True)
    offset = setting(0.06, "From the centre line to the lane", "m", within=(-1, 1), live=True)

    def outputs(self, stage):
        return {"lane": stage.lateral + self.offset}

    def configure(self, horizon):
        horizon.set_weight("lane", self.weight)
