# The fields of the message of this name in ros-drivers/ackermann_msgs.
float32 steering_angle  # rad, left is positive
float32 steering_angle_velocity  # rad/s; 0 is as fast as possible
float32 speed  # m/s, forward
float32 acceleration  # m/s^2; 0 is as fast as possible
float32 jerk  # m/s^3; 0 is as fast as possible
