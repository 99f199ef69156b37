# The obstacles on the track. Each message replaces the last, so an empty one clears the track.
Obstacle[] obstacles
