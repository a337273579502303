"""For applications that are built on the framework, as `riemprox.analysis` and `riemprox.studies` are."""

from ._base.deadline import TimeLimit
from ._base.display import html_table
from ._base.errors import explaining_memory, listed, unknown
from ._base.files import atomic, dump_archive, followed, read_archive, section
from ._base.notices import warn
from ._base.options import build, describe, plain, require_shallow
from ._base.progress import bar, showing_progress, tracked
from ._base.records import abridged, whole
from ._base.registry import SOURCE_CONTEXT, Entry, Registry, registry
from ._kernels import kernels_in_use
from ._problem.frameworks import compiling, has_compiled
from ._problem.origin import Recorder, declared_by, heights
from ._run.limits import gradients_in, stop_rules
from ._run.method import chain
from ._run.solve import warn_unless_converged

__all__ = [
    "SOURCE_CONTEXT",
    "Entry",
    "Recorder",
    "Registry",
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
    "gradients_in",
    "has_compiled",
    "heights",
    "html_table",
    "kernels_in_use",
    "listed",
    "plain",
    "read_archive",
    "registry",
    "require_shallow",
    "section",
    "showing_progress",
    "stop_rules",
    "tracked",
    "unknown",
    "warn",
    "warn_unless_converged",
    "whole",
]
