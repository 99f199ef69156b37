# The controller's plan. Entry i of each array is for header.stamp + i * period.
std_msgs/Header header
float64 period  # s
float64[] x  # m
float64[] y  # m
float64[] yaw  # rad
float64[] vx  # m/s
float64[] backoff  # m by which uncertainty narrows each side of the corridor
