"""A thread that drives the radio beside the reader."""

import atexit
import threading

from rsfsdr.errors import RunError

_MOST_SECONDS_TO_END = 5.0


class Worker:
    """Subclasses provide ``work``, which must return soon after ``halt`` is set."""

    def __init__(self) -> None:
        self.halt = threading.Event()
        self._failure: Exception | None = None
        # A daemon, or Python would wait for it before running the exit hook that halts it.
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)

    def work(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        atexit.register(self.finish)
        self._thread.start()

    def check(self) -> None:
        """Raise here whatever ended the work."""
        if self._failure is not None:
            raise self._failure

    def finish(self) -> None:
        self.halt.set()
        atexit.unregister(self.finish)
        if self._thread.is_alive():
            self._thread.join(_MOST_SECONDS_TO_END)
        if self._thread.is_alive():
            raise RunError("The radio's driver hangs; unplug the radio to be sure that it is off.")

    def _run(self) -> None:
        try:
            self.work()
        except Exception as error:
            self._failure = error
