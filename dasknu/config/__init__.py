"""The config of a run: YAML as people type it, read into frozen and validated objects."""

from dasknu.config.load import config_from_dict, load_config
from dasknu.config.schema import Config, physics_difference

__all__ = ["Config", "config_from_dict", "load_config", "physics_difference"]
