"""Work on recorded runs, and the studies and benchmarks."""
