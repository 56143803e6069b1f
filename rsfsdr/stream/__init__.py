"""Chunks, sync, framing, the Receiver and the threaded pipeline."""
