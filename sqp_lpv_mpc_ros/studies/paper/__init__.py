"""The paper's three studies. Each of `STUDIES` is a module here with a function `study`."""

STUDIES = ("pendulum", "racing", "learning")
