"""What is in the samples besides echoes: noise, interference and clutter."""
