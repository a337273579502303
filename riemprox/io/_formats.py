"""Tells a file's format from its contents, and hands it to that format's reader."""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from riemprox import InputError
from riemprox.support import listed

from . import _frames, _geo, _matrices, _omics, _stores, _text
from ._delimited import delimited
from ._grids import netcdf
from ._market import matrix_market
from ._table import Columns, Options, Table
from ._unpack import contents

Reader = Callable[[Any, Options, list[str]], Table | Columns]

_BINARY: dict[bytes, Reader] = {
    rb"\x93NUMPY": _matrices.npy,
    rb"(?i)(\xef\xbb\xbf)?\s*%%?MatrixMarket": matrix_market,
    rb"MATLAB ": _matrices.matlab,
    # Version 4 has no mark: a type, two sizes, a flag, and the length of a name.
    rb"[\x00-\x34]\x00\x00\x00.{8}[\x00\x01]\x00\x00\x00[\x02-\x40]\x00\x00\x00[A-Za-z]": _matrices.matlab,
    rb"CDF[\x01\x02]": netcdf,
    rb"PAR1": _frames.parquet,
    rb"\x89HDF": _omics.hdf5,
    rb"RDX[23]\n|X\n\x00\x00\x00[\x02\x03]": _frames.r_data,
}
_TEXT: dict[str, Reader] = {
    r"#1\.[23]\s*\n\d+\s+\d+": _omics.gct,
    r"(?i)(?:\s|%[^\n]*\n)*+@relation\s": _frames.arff,
    # Any samples with no entries, and then a label with index:value pairs.
    r"(?:[ \t]*(?:#[^\n]*|[-+.,\d]*[ \t]*)\n)*+[ \t]*[-+.,\de]+(?:[ \t]+qid:\d+)?"
    r"(?:[ \t]+\d+:[-+.\deE]+)+[ \t]*(?:#[^\n]*)?(?:\n|\Z)": _matrices.libsvm,
}
_SAVE = "Save it as CSV or parquet"
#: Formats that are not read: what each is, and what to do.
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which riemprox never loads. Save it as CSV, NPY or parquet",
    rb"\$FL[23]": f"an SPSS file. {_SAVE}, as pandas.read_spss can",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": f"a Stata file. {_SAVE}, as pandas.read_stata can",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {_SAVE}, as pandas.read_sas can",
    rb"ARROW1|FEA1": f"a Feather file. {_SAVE}, as pandas.read_feather can",
    rb"CDF\x05": "NetCDF in the 64-bit data format. Convert it with nccopy -k nc4",
    rb"SQLite format": "an SQLite database. Export a table as CSV",
    rb"%PDF": "a PDF document. Export its table as CSV",
    rb'\s*[\[{]\s*[\[{"]': f"JSON. {_SAVE}, as pandas.read_json can",
    rb"(?i)\s*<(\?xml|!doctype|html)": "a web page or XML. Download the data itself, as CSV",
    rb"BAM\x01|CRAM|@HD\t|##fileformat=VCF": "alignments or variants. Count them into a table first",
    rb"[@>][^\n]*\n[ACGTN]{20}": "sequences. Count them into a table first",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar": "an archive. Unpack it first",
}


def _zipped(raw: bytes) -> Reader:
    names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    if "xl/workbook.xml" in names:
        return _frames.excel
    if any(name.endswith(".npy") for name in names):
        return _matrices.npz
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("it is an OpenDocument or binary workbook. Save it as .xlsx or CSV.")
    raise InputError(f"it is a zip archive of {listed(names)}. Unpack it first.")


def load(path: Path, options: Options, notes: list[str]) -> Table | Columns:
    if _stores.is_zarr(path):
        return _stores.whole_zarr(path, options, notes)
    if files := _omics.tenx_files(path):
        return _omics.tenx_folder(files, options, notes)
    raw = contents(path, options)
    if raw.startswith(b"PK\x03\x04"):
        return _zipped(raw)(raw, options, notes)
    for mark, reader in _BINARY.items():
        if re.match(mark, raw[:600], re.DOTALL):
            return reader(raw, options, notes)
    for mark, advice in _UNREAD.items():
        if re.match(mark, raw[:600], re.DOTALL):
            raise InputError(f"it is {advice}.")
    text = _text.decode(raw, options, notes)
    del raw
    for pattern, reader in _TEXT.items():
        if re.match(pattern, text):
            return reader(text, options, notes)
    if (geo := _geo.geo(text, options, notes)) is not None:
        return geo
    return delimited(text, options, notes)
