"""Several receive channels under one likelihood: each is a ``model`` of pulses, and they add up."""
