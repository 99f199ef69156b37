# The other cars that one frame shows.
Sighting[] sightings
