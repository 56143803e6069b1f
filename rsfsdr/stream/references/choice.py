"""Which parts a config's framer is made of."""

from collections.abc import Callable

from rsfsdr.background.choice import period_fits
from rsfsdr.stream.framing import Framer, Reference
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.elements import Element, Elements
from rsfsdr.stream.references.timed import TimedStart


def framer_for(layout: Layout) -> Framer:
    config, timed = layout.config, layout.config.radio.sync == "start"
    if timed and not layout.learns:
        return Framer(layout, TimedStart(layout))
    # These load SciPy, which a timed start does not wait for.
    from rsfsdr.stream.references.direct import DirectPulses
    from rsfsdr.stream.references.room import Room
    from rsfsdr.stream.references.sound import DirectOrRoom
    from rsfsdr.stream.subtraction import Subtractions, tell_of_learning

    def locking(element: Callable[[Layout, int], Element]) -> Reference:
        return Elements(layout, element) if config.array else element(layout, 0)

    tell_of_learning(config)
    if layout.learns == "room":
        return Framer(layout, locking(Room))
    if layout.learns:
        reference = TimedStart(layout) if timed else locking(DirectPulses)
        return Framer(layout, reference, Subtractions(layout))
    in_room = config.center == 0 and config.search.clutter == "keep" and period_fits(config)
    return Framer(layout, locking(DirectOrRoom if in_room else DirectPulses))
