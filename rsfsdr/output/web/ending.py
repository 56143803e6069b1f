"""How every tab learns that the run has ended, though the server is about to go.

A hidden tab's timers can sleep for a minute, but an answer wakes it. So each tab leaves one
request open, which is answered at the end.
"""

import threading
import time
from collections import deque

#: A browser opens six connections to a server for all its tabs, and polling needs some of them.
MOST_WAITING = 4
#: A tab that lost its place asks again within so many seconds.
RETURN_SECONDS = 2.0


class Ending:
    def __init__(self) -> None:
        self.reached = False
        self._waiting = deque[threading.Event]()
        self._all_back_at = -float("inf")
        self._lock = threading.Lock()

    def wait(self) -> bool:
        """True at the end, or False if later requests have taken this one's place."""
        with self._lock:
            if self.reached:
                return True
            self._waiting.append(turn := threading.Event())
            # The oldest, since that may be of a tab that has been closed.
            if len(self._waiting) > MOST_WAITING:
                self._waiting.popleft().set()
                self._all_back_at = time.monotonic() + RETURN_SECONDS
        turn.wait()
        return self.reached

    def reach(self) -> None:
        """Returns once the tabs that lost their places have had the time to ask again."""
        with self._lock:
            self.reached = True
            while self._waiting:
                self._waiting.pop().set()
        time.sleep(max(self._all_back_at - time.monotonic(), 0.0))
