# Every lap and wall contact so far. Sent again whenever one is added.
std_msgs/Header header
float64[] lap_times  # s, the first from standstill
string[] algorithms  # for each lap: who drove it, "mixed" after a switch, or empty if unknown
uint32 wall_contacts
