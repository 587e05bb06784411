"""The settings file, one module for each group of sections."""

from repbid.settings.file import Settings, load_settings

__all__ = ["Settings", "load_settings"]
