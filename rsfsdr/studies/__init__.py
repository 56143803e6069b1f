"""Monte Carlo trials, the paper's experiments and code design."""
