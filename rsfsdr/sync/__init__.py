"""Acquisition, the lock on the direct path, and phase references."""
