# What the controller expects of an obstacle or an opponent, and does about it.
string name
string decision  # left or right: the side on which we pass; trail; or clear
bool lost  # it is no longer seen
float64[] x  # m, from now to the end of the horizon
float64[] y  # m
float64[] deviation  # m by which it may stray to each side
