"""For applications that are built on the framework, as `riemprox.analysis` and `riemprox.studies` are."""

from ._base import options, records
from ._base.deadline import TimeLimit
from ._base.display import html_table
from ._base.errors import explaining_memory, listed, unknown
from ._base.files import atomic, dump_archive, followed, read_archive, section
from ._base.options import build, describe, plain, require_shallow
from ._base.progress import bar, showing_progress, tracked
from ._base.records import abridged, whole
from ._base.registry import Entry, named, registry
from ._kernels import kernels_in_use
from ._problem.frameworks import compiling, has_compiled
from ._problem.origin import DATA, Recorder, declared_by, heights
from ._problem.problem import DataModel
from ._run.method import chain
from ._run.solve import warn_unless_converged

__all__ = [
    "DATA",
    "DataModel",
    "Entry",
    "Recorder",
    "TimeLimit",
    "abridged",
    "atomic",
    "bar",
    "build",
    "chain",
    "compiling",
    "declared_by",
    "describe",
    "dump_archive",
    "explaining_memory",
    "followed",
    "has_compiled",
    "heights",
    "html_table",
    "kernels_in_use",
    "listed",
    "named",
    "options",
    "plain",
    "read_archive",
    "records",
    "registry",
    "require_shallow",
    "section",
    "showing_progress",
    "tracked",
    "unknown",
    "warn_unless_converged",
    "whole",
]
