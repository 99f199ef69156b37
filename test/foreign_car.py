"""An F1TENTH car whose dynamics we did not write, for lock step and as a ROS node.

The dynamics are CommonRoad's single-track model with load transfer, under the F1TENTH gym's
parameters, speed loop and late steering. `python test/foreign_car.py TRACK` plays the car in real
time as the gym's ROS bridge does: it obeys `DRIVE`, which no real car does, and publishes its
100 Hz physics at 250 Hz on `ODOMETRY`. On a signal it prints its laps and contacts as JSON.
"""

import json
import math
import signal
import sys
import time
from collections import deque
from types import SimpleNamespace as Group

import numpy as np
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.track.referee import Referee
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

DRIVE, ODOMETRY = "/foreign_car/drive", "/ego_racecar/odom"
FRICTION, STIFFNESS = 1.0489, (4.718 + 5.4562) / 2  # CommonRoad has one stiffness for both axles
GYM = Group(
    a=0.15875, b=0.17145, h_s=0.074, m=3.74, I_z=0.04712,
    tire=Group(p_dy1=FRICTION, p_ky1=-FRICTION * STIFFNESS),
    steering=Group(min=-0.4189, max=0.4189, v_min=-3.2, v_max=3.2),
    longitudinal=Group(v_min=-5.0, v_max=20.0, v_switch=7.319, a_max=9.51),
)  # fmt: skip
STEP, STEERING_DELAY = 0.001, 0.02  # s; the model is stiff at a crawl


class ForeignPlant:
    """Stands in for `Simulation.plant`. `gain` and `wheel` are factors on the speed loop."""

    stuck = lifted = False
    wheel_spin = 0.0

    def __init__(self, pose, gain=1.0, wheel=1.0):
        self.car = load_car("f1tenth")  # for its outline only
        self.actuators = (0.0, 0.0)
        self._state = [pose[0], pose[1], 0.0, 0.0, pose[2], 0.0, 0.0]
        self._gain, self._wheel = gain, wheel
        self._time, self._steering = 0.0, deque([(0.0, 0.0)])

    @property
    def motion(self):
        x, y, _, speed, yaw, yaw_rate, slip = self._state
        return np.array((x, y, yaw, speed * math.cos(slip), speed * math.sin(slip), yaw_rate))

    def advance(self, duration, first, last=None):
        wanted, steering = last or first
        self._steering.append((self._time + STEERING_DELAY, steering))
        steps = math.ceil(duration / STEP)
        for _ in range(steps):
            self._step(duration / steps, self._wheel * wanted)

    def _step(self, step, wanted):
        self._time += step
        while len(self._steering) > 1 and self._steering[1][0] <= self._time:
            self._steering.popleft()
        state, limits = self._state, GYM.longitudinal
        error = wanted - state[3]
        gain = (10 if state[3] > 0 else 2) * limits.a_max / (20.0 if error > 0 else 5.0)
        inputs = (self._steering[0][1] - state[2]) / step, self._gain * gain * error
        slope = vehicle_dynamics_st(state, inputs, GYM)
        self._state = [value + step * rate for value, rate in zip(state, slope, strict=True)]
        self.actuators = slope[3] / limits.a_max, self._state[2]
        if self._state[3] < 0.1:  # where the model is kinematic, and would keep any slip for ever
            slip = math.atan(math.tan(self._state[2]) * GYM.b / (GYM.a + GYM.b))
            self._state[5:] = slope[4], slip


def main(track_name):
    import rclpy
    from ackermann_msgs.msg import AckermannDriveStamped
    from nav_msgs.msg import Odometry
    from rclpy.signals import SignalHandlerOptions

    from sqp_lpv_mpc_ros.nodes.launch.event_loop import waiting_messages
    from sqp_lpv_mpc_ros.nodes.launch.scheduling import Priority, raise_priority

    track, ended = load_track(track_name), []
    plant = ForeignPlant(track.start_pose)
    referee = Referee.for_car(track, plant.car)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ended.append(True))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("foreign_car")
    commands = node.create_subscription(AckermannDriveStamped, DRIVE, lambda _: None, 10)
    publisher, message = node.create_publisher(Odometry, ODOMETRY, 10), Odometry()
    message.header.frame_id, message.child_frame_id = "map", "ego_racecar/base_link"
    raise_priority(Priority.LINK)
    setpoint, started, top_speed, physics = (0.0, 0.0), False, 0.0, time.monotonic()
    while not ended:
        for command in waiting_messages(commands):
            setpoint = command.drive.speed, command.drive.steering_angle
        if setpoint[0] and not started:
            started = True
            referee.start(physics)
        while physics + 0.01 <= time.monotonic():
            physics += 0.01
            plant.advance(0.01, setpoint)
            if started:
                referee.update(physics, *plant.motion[:3].tolist())
        x, y, yaw, speed, *_ = plant.motion.tolist()
        top_speed, pose = max(top_speed, speed), message.pose.pose
        pose.position.x, pose.position.y, message.twist.twist.linear.x = x, y, speed
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
        publisher.publish(message)
        time.sleep(0.004 - time.monotonic() % 0.004)
    result = {"lap_times": referee.lap_times, "wall_contacts": referee.wall_contacts}
    result |= {"corner_clearance": referee.least_corner_clearance, "top_speed": top_speed}
    print(json.dumps({**result, "final_speed": plant.motion[3], "final_setpoint": setpoint}))


if __name__ == "__main__":
    main(sys.argv[1])
