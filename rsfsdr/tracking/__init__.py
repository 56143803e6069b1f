"""Targets from CPI to CPI: a filter for each, and the assignment of detections to them."""

from collections.abc import Callable

from rsfsdr.config import Config
from rsfsdr.results.reports import Report


def track_stage(config: Config) -> Callable[[Report], Report]:
    """The last stage of one stream, which takes its reports in order and adds any tracks."""
    if not config.tracking.enabled:
        return lambda report: report
    from rsfsdr.tracking.tracker import Tracker

    return Tracker.of(config).tracked
