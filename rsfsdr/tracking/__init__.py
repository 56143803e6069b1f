"""Targets from CPI to CPI: a filter for each, and the assignment of detections to them."""
