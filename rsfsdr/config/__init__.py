"""The TOML schema, its checks and the presets."""

from rsfsdr.config.loading import (
    Overrides,
    config_from_dict,
    config_to_dict,
    config_to_toml,
    load_config,
    with_overrides,
)
from rsfsdr.config.schema import Config

__all__ = [
    "Config",
    "Overrides",
    "config_from_dict",
    "config_to_dict",
    "config_to_toml",
    "load_config",
    "with_overrides",
]
