"""The config of sweeps, which bring their own waveform and need no radio."""

import logging
import os

from pydantic import ValidationError

from rsfsdr.config.checks import check_search_limits
from rsfsdr.config.loading import Overrides, assign, config_to_dict, parse_overrides, read_tables
from rsfsdr.config.messages import explain
from rsfsdr.config.schema import Config, Medium, Search, Tracking, Watch
from rsfsdr.config.units import Section
from rsfsdr.errors import InputError

log = logging.getLogger(__name__)


class SweepConfig(Section):
    medium: Medium = Medium()
    search: Search = Search()
    tracking: Tracking = Tracking()
    watch: Watch = Watch()


def load_sweep_config(
    source: Config | str | os.PathLike[str] | None, overrides: Overrides
) -> SweepConfig:
    """A whole config will do too. Its other tables are passed over, but may not be overridden."""
    unused = Config.model_fields.keys() - SweepConfig.model_fields.keys()
    if isinstance(source, Config):
        tables = config_to_dict(source)
    else:
        tables = {} if source is None else read_tables(source)[0]
    if "array" in tables:
        log.warning("[array] does not apply to sweeps, which have one channel.")
    tables = {name: table for name, table in tables.items() if name not in unused}
    for key, value in parse_overrides(overrides).items():
        if key.partition(".")[0] in unused:
            raise InputError(
                f"{key} does not apply to sweeps; they use search, medium, tracking and watch."
            )
        assign(tables, key, value)
    try:
        config = SweepConfig.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    check_search_limits(config.search, config.medium.speed)
    if config.search.clutter == "remove":
        log.warning("search.clutter does not apply to sweeps; --background removes what is still.")
    if config.search.acceleration is not None:
        log.warning("search.acceleration does not apply to sweeps, which have one velocity.")
    if config.search.azimuth is not None:
        log.warning("search.azimuth does not apply to sweeps, which have one channel.")
    return config
