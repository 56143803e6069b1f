"""Which peaks are echoes, and how far to trust each."""
