"""Problems from the literature, solved by this package, IPOPT and acados."""

from collections.abc import Callable

from . import motion, regulation
from .case import Case

CASES: dict[str, Callable[[], Case]] = {
    make.__name__: make
    for make in (
        regulation.terminal_ellipsoid,
        regulation.chen_allgoewer,
        regulation.van_der_pol,
        regulation.rayleigh,
        regulation.fishing,
        regulation.catalyst_mixing,
        motion.minimum_time,
        motion.hill_climb,
        motion.unicycle_obstacle,
        motion.thrust_in_a_disc,
        motion.goddard_rocket,
        motion.cart_pole,
        regulation.stirred_tank,
        regulation.quadruple_tank,
        regulation.fed_batch,
        regulation.secreted_protein,
        motion.parking,
        motion.planar_quadrotor,
        motion.satellite,
        regulation.oscillating_masses,
        motion.quadrotor,
        motion.hanging_chain,
    )
}
