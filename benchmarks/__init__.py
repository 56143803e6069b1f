"""Speed and memory against their targets. Run them with ``python -m benchmarks``."""
