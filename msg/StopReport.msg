# Why the car was stopped, for programs. Latched, and sent again at each change.
std_msgs/Header header
string reason  # the fault's stable name; empty unless the car is stopped
string text  # the same as a sentence, as in SafetyState
bool braking  # whether the stop plan is still being played
