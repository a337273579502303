"""A fit of `cca`, as much of it as scoring new samples needs, and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from riemprox import InputError
from riemprox.io import Table
from riemprox.support import dump_archive, read_archive, section

from ..pca.cleaning import Cleaning
from ..pca.projection import Projection
from ..preparation.counts import Preparation, observed_means
from ..preparation.design import Coding
from .source import Source

if TYPE_CHECKING:
    from ..cca.fit import Fit  # `project` need not load the search

FILE = "fit.npz"
_KIND = "fit of cca"
_FORMAT_VERSION = 1
_ARRAYS = ("raw_mean", "mean", "scale", "loadings")


@dataclass(frozen=True)
class StoredPairs:
    #: For X and for Y. Their loadings are the weights.
    projections: list[Projection]
    #: For each, the suffix of its file, and the layer, sheet or array that was read from that.
    keys: list[tuple[str, str | None]]

    @classmethod
    def of(
        cls, fit: "Fit", tables: list[Table], sources: list[Source], preparations: list[Preparation], coding: Coding
    ) -> "StoredPairs":
        projections = [
            Projection(
                features=tables[k].features,
                preparation=preparations[k],
                raw_mean=observed_means(tables[k].values),
                mean=view.mean,
                scale=view.scale,
                loadings=fit.weights[k],
                zero_based=tables[k].zero_based,
                cleaning=Cleaning(view.adjustment),
                coding=coding,
                na=sources[k].reading["na"],
            )
            for k, view in enumerate(fit.views)
        ]
        return cls(projections, [(Path(source.file).suffix, source.reading["key"]) for source in sources])

    def dump(self, stream: IO[bytes]) -> None:
        header: dict[str, Any] = {"covariates": self.projections[0].coding}
        arrays: dict[str, Any] = {}
        for side, own, key in zip("xy", self.projections, self.keys, strict=True):
            header[side] = {
                "features": own.features,
                "total": own.preparation.total,
                "log": own.preparation.log,
                "zero_based": own.zero_based,
                "na": list(own.na),
                "key": key,
            }
            named = {name: getattr(own, name) for name in _ARRAYS} | own.cleaning.arrays()
            arrays |= {f"{side}/{name}": array for name, array in named.items()}
        dump_archive(stream, _KIND, _FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, folder: Path) -> "StoredPairs":
        if not (folder / FILE).exists():
            raise InputError(f"{folder} has no {FILE}, which holds a fit. Run `riemprox cca --out` to write one.")
        header, arrays = read_archive(folder / FILE, _KIND, _FORMAT_VERSION)
        try:
            projections = [
                _projection(header[side], section(arrays, f"{side}/"), header["covariates"]) for side in "xy"
            ]
            return cls(projections, [header[side]["key"] for side in "xy"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder / FILE} is damaged: it lacks a part, or its parts do not agree.") from error


def _projection(header: dict[str, Any], arrays: dict[str, Any], coding: Coding) -> Projection:
    if {len(arrays[name]) for name in _ARRAYS} != {len(header["features"])}:
        raise ValueError("the lengths differ")
    return Projection(
        features=header["features"],
        preparation=Preparation(header["total"], header["log"]),
        zero_based=header["zero_based"],
        cleaning=Cleaning.from_arrays(arrays),
        coding=coding,
        na=header["na"],
        **{name: arrays[name] for name in _ARRAYS},
    )


def holds_pairs(folder: Path) -> bool:
    """Whether `cca` wrote the folder. Where its fit is missing or cannot be read, the other files tell."""
    try:
        read_archive(folder / FILE, _KIND, 2**31)
    except InputError:
        return (folder / "x_weights.csv").exists() and not (folder / "loadings.csv").exists()
    return True
