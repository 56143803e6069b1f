"""Clutter that outlasts a PRI: the still scene is learned from CPI to CPI, and subtracted."""
