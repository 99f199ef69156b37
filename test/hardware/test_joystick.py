"""The joystick's buttons, and driving by hand on the simulated plant."""

import math

import pytest

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.hardware.joystick import Joystick, ManualDriver
from sqp_lpv_mpc_ros.hardware.settings import CarInterfaceSettings, JoystickSettings
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car
from sqp_lpv_mpc_ros.sim.plant import Plant

STOP, MANUAL, DEAD_MAN, ARM = 1, 4, 5, 7


def press(joystick, *held, throttle=0.0, steering=0.0, now=0.0):
    return joystick.hear(now, [0, throttle, 0, steering], [n in held for n in range(8)])


@pytest.mark.parametrize(
    ("held", "reason"),
    [((), "joystick"), ((DEAD_MAN,), None), ((MANUAL,), None), ((DEAD_MAN, STOP), "stop")],
)
def test_the_car_may_drive_only_while_a_button_is_held_and_heard(held, reason):
    joystick = Joystick(JoystickSettings(topic="/joy"))
    assert "silent on /joy" in joystick.fault(0.0).text
    press(joystick, *held)
    fault = joystick.fault(0.24)
    assert (fault and fault.kind.value) == reason
    assert "silent" in joystick.fault(0.26).text


def test_only_a_new_press_arms():
    joystick = Joystick(JoystickSettings())
    presses = [(ARM,), (ARM,), (), (ARM,), (ARM,)]
    assert [press(joystick, *held) for held in presses] == [False, False, False, True, False]


def test_buttons_that_cannot_work_are_named():
    joystick = Joystick(JoystickSettings())
    joystick.hear(0.0, [0.0] * 4, [1] * 6)
    assert "arm_button is 7, but the joystick has only 6" in joystick.fault(0.0).text
    assert not joystick.manual
    with pytest.raises(InputError, match="dead_man_button and stop_button are both 5"):
        JoystickSettings(stop_button=5)


@pytest.mark.parametrize("name", ["chronos", "dart", "f1tenth"])
def test_the_stick_sets_the_speed_forwards_backwards_and_to_rest(name):
    car, settings = load_car(name), CarInterfaceSettings()
    joystick, plant = Joystick(settings.joystick), Plant(car, [0.0] * 6)
    driver = ManualDriver(joystick, settings, car)
    for throttle, speed in ((5.0, 1.0), (-0.5, -0.5), (0.0, 0.0)):
        press(joystick, MANUAL, throttle=throttle)
        for _ in range(60):
            command = driver.command(0.0, Estimate(0.0, *plant.motion, 0.0))
            plant.advance(1 / 30, command.setpoint(0.0))
        assert plant.motion[3] == pytest.approx(speed, abs=0.04)
    assert command.torque == 0.0


def test_the_sticks_stay_within_the_gate_and_nonsense_stays_nonsense():
    settings = CarInterfaceSettings(max_torque=0.1, max_steer=0.2)
    joystick, parked = Joystick(settings.joystick), Estimate(*[0.0] * 8)
    driver = ManualDriver(joystick, settings, load_car("chronos"))
    press(joystick, MANUAL, throttle=1.0, steering=1.0)
    assert driver.command(0.0, parked).setpoint(0.0) == (0.1, 0.2)
    assert driver.command(0.0, None).torque == 0.0
    press(joystick, MANUAL, throttle=math.nan)
    assert math.isnan(driver.command(0.0, parked).torque)
