# Whether the car may drive, and why not.
uint8 DISARMED=0  # not armed yet
uint8 DRIVING=1
uint8 STOPPED=2  # by a person or a fault; stays so until it is armed again

std_msgs/Header header
uint8 state
string reason  # why the car is not driving
string blocker  # what would make arming fail now; empty when the car can be armed
