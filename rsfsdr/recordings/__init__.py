"""Files of samples: one module per format, and one path from any of them to chunks."""

from rsfsdr.recordings.opening import open_recording
from rsfsdr.recordings.recorder import record

__all__ = ["open_recording", "record"]
