# What the estimator has found out about the car. Sent ten times a second while mpcc adapts.
std_msgs/Header header
string[] names  # parameters of the car file, and delay: s from an applied command's stamp until it acts
float64[] values
float64[] deviations  # one standard deviation of each
float64 handover  # s from the controller's tick to the applied command's stamp
float64 grip_error  # relative deviation of the tyres' side force near their limit
float64 timing_error  # s; the deviation of delay + steer_lag
float64 model_error  # the accelerations that the parameters leave, as a share of the grip
bool learning  # false while the car is slow, unseen, or moved by something else
