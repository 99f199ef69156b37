"""The steps that `Solver.solve` takes where full Gauss-Newton steps do not converge."""
