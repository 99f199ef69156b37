# Whether the controller adapts, and to what. Latched. Sent when either changes.
std_msgs/Header header
string run  # as in ControllerSetup
uint64 tick  # the tick that took the calibration
bool active  # the setting mpcc.adapt; the estimator calibrates while it is true
Calibration calibration  # has no names in a message that only tells of a switch
float64 speed_limit  # m/s that the uncertainty allows
float64 margin  # m that it adds to limits.track_margin
