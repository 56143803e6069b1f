"""Search, refinement, detection and clutter removal."""
