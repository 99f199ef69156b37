"""The paper's three studies. Each of `STUDIES` is a module here with a function `study`."""

STUDIES = ("pendulum", "racing", "learning")
FAIRNESS = "fairness"  # the search for the settings of the others, which runs only when it is named
