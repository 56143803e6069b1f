"""From a coarse peak to the maximum of the exact likelihood."""
