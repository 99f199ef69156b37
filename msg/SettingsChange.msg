# The controller took new settings between two ticks. Latched.
std_msgs/Header header
string run  # as in ControllerSetup
uint64 next_tick  # the first tick with these settings
string settings  # JSON: every value by dotted name
