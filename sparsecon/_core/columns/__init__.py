"""Second derivatives of a loss whose Hessian comes a column at a time, each for a gradient."""
