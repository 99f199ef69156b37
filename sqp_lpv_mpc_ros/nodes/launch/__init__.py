"""The description of the graph, and how its processes start and end."""
