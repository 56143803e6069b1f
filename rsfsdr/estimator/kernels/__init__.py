"""The compiled kernels. Each has a plain NumPy twin in the tests."""
