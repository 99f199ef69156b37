"""Studies that run many races: the paper's tables and the benchmark."""
