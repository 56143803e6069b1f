"""Envelopes, hop codes and the pulse train."""
