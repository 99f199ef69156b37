# How to come to rest on the track, if the command with the same header.stamp is the last one.
# The entries up to and including `lead` are `period` apart, and go on with the racing plan.
# From there the car brakes, and the entries are placed by `distance`.
std_msgs/Header header
float64 period  # s
float64 delay  # s from sending a set-point until it acts
uint32 lead
float64 speed  # m/s at entry `lead`
float64[] torque  # from entry `lead` on, the hardest braking allowed: 0 or less
float64[] steer  # rad
float64[] distance  # m driven since entry `lead`
float64[] x  # m; the pose in which each set-point acts
float64[] y  # m
float64[] yaw  # rad
