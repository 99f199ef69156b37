# All settings of one node, for the record. Latched, and sent again after each change.
std_msgs/Header header
string node  # its name, without the namespace
string settings  # JSON: every value by dotted name
