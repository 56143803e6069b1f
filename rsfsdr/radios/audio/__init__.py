"""A sound card as a sonar, through PortAudio."""

from rsfsdr.radios.audio.source import open_audio

__all__ = ["open_audio"]
