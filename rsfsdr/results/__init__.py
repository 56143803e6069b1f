"""Reports and detections, in users' units, and their errors against a truth."""
