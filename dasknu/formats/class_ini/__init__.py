"""A CLASS .ini file as the keys of the `cosmology` section."""

from dasknu.formats.class_ini.translate import Translation, read_class_ini

__all__ = ["Translation", "read_class_ini"]
