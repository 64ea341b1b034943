"""Studies that run synthesis many times over: error budgets and codebooks."""
