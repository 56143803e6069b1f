"""The vector type, phasors, and the compiling and caching of kernels. Nothing here is radar."""
