# The traffic of one tick: all that went in, and what the controller made of it.
std_msgs/Header header  # stamp: as in ControllerStatus
string run  # as in ControllerSetup
uint64 tick
Obstacle[] obstacles
Sighting[] sightings  # the newest of each opponent

Forecast[] forecasts
bool waiting  # the car stands before a blocked track
uint32 collisions  # judged from the estimate and the sightings
uint32 overtakes
string[] standings  # the cars' names, the leader's first; ours is empty
float64[] laps  # how far each of them has come
