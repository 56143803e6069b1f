"""The coarse search over delay and stretch."""
