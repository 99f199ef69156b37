# The controller's whole state between two ticks, from which a replay can start.
# Sent at start-up, then about once a second while someone subscribes.
std_msgs/Header header
string run  # as in ControllerSetup
uint64 next_tick
string settings  # JSON: every value by dotted name, before any SettingsChange for next_tick
uint8[] state  # warm start, past commands, GP model and data, random number generator
