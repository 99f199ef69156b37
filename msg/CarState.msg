# The car's motion at header.stamp. The pose is in header.frame_id, velocities in the body frame.
uint8 TRACKING=0  # follows fresh poses
uint8 COASTING=1  # bridges a short gap with the model, or has not settled after a reset
uint8 LOST=2

std_msgs/Header header
float64 x  # m
float64 y  # m
float64 yaw  # rad, within +-pi
float64 vx  # m/s, forward
float64 vy  # m/s, left
float64 yaw_rate  # rad/s
builtin_interfaces/Time pose_stamp  # capture time of the last pose used
uint8 quality
