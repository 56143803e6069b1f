"""Radios driven through SoapySDR's own Python binding."""

from rsfsdr.radios.soapy.source import open_soapy, transmit_only

__all__ = ["open_soapy", "transmit_only"]
