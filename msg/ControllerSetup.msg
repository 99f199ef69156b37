# What a replay needs to rebuild the controller. Latched, and sent once when the controller starts.
uint32 FORMAT=1

std_msgs/Header header
uint32 format  # version of what this message and the others that carry `run` mean
string run  # differs each time the controller starts
string package_version
string track  # JSON
string car  # JSON: value by name
string settings  # JSON: value by dotted name, at tick 0
