"""For a plugin's command: the flags that all share, and output that loses no file and cannot steer a terminal."""

from ._cli.execution import execute
from ._cli.flags import Force, Json, Mpi, Out, Plugins
from ._cli.output import Output, csv_text, dump, json_text, summary
from ._cli.plugin_files import MODULE_PREFIX, PluginFile, install

__all__ = [
    "MODULE_PREFIX",
    "Force",
    "Json",
    "Mpi",
    "Out",
    "Output",
    "PluginFile",
    "Plugins",
    "csv_text",
    "dump",
    "execute",
    "install",
    "json_text",
    "summary",
]
