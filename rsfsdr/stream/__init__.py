"""Chunks, framing, the Receiver and the workers."""
