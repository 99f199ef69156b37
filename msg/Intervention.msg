# What the safety filter made of the driver's proposal in one tick.
std_msgs/Header header  # stamp: that of the tick
string run  # as in ControllerSetup
uint64 tick
float64 proposed_torque  # NaN if the driver proposed nothing
float64 proposed_steer  # rad
float64 torque  # at the end of the command's ramp
float64 steer  # rad
string reason  # why the proposal was changed: track, speed, margin, solver or no_proposal; else empty
float64 margin  # m that the plan keeps beyond the required gap to the borders
uint64 count  # ticks with a reason since the controller started
