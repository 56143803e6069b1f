"""The loopback, ZeroMQ and SoapySDR sources."""
