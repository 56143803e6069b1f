"""The ``[soapy]`` table: a radio driven through SoapySDR."""

from rsfsdr.config.units import Section


class Soapy(Section):
    args: str | None = None
