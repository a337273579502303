"""The arguments and flags that several commands share, as annotations for typer."""

from pathlib import Path
from typing import Annotated

from typer import Option

#: `--plugin FILE.py`, which may be repeated.
Plugins = Annotated[
    list[Path] | None, Option("--plugin", help="A Python file with a plugin's hooks. It is run.", metavar="FILE.py")
]
#: `--out DIR`.
Out = Annotated[Path | None, Option(help="Write the results to this folder.", metavar="DIR")]
#: `--json`.
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
#: `--force`.
Force = Annotated[bool, Option("--force", help="Replace files that are already in the --out folder.")]
#: `--mpi`.
Mpi = Annotated[bool, Option("--mpi", help="Under mpiexec, each process reads its own file: {rank} in the path.")]
