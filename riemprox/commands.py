"""For a plugin's command: the flags that all share, and output that loses no file and cannot steer a terminal."""

from ._cli.execution import execute
from ._cli.flags import Force, Json, Mpi, Out, Plugins
from ._cli.output import Output
from ._cli.plugin_files import PluginFile
from ._cli.text import csv_text, json_text, summary

__all__ = [
    "Force",
    "Json",
    "Mpi",
    "Out",
    "Output",
    "PluginFile",
    "Plugins",
    "csv_text",
    "execute",
    "json_text",
    "summary",
]
