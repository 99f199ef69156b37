# The car's own sensors at header.stamp, in the body frame.
std_msgs/Header header
float64 yaw_rate  # rad/s
bool has_wheel_speeds  # the 2023 firmware sends none
float64[4] wheel_speeds  # rad/s: front left, front right, rear left, rear right
