"""Tells a file's format from its contents, and hands it to that format's reader.

To add a format, write a module here with a `Reader`, and list it in `_BINARY` or `_TEXT`. It returns `Columns` if
the format has columns of names and text beside the numbers, and else a `Table`. It calls `options.allow` before it
loads anything large. If `_UNREAD` has the format, remove it there. The later stages need no change.
"""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from riemprox import InputError
from riemprox.support import listed

from .._table import Columns, Options, Table, library
from .anndata import annotated, early_h5ad, is_current_anndata
from .arff import arff
from .common import arrays_in
from .excel import excel
from .gct import gct
from .geo import geo
from .grids import netcdf
from .libsvm import libsvm
from .market import matrix_market
from .matlab import matlab
from .numpy_files import npy, npz
from .parquet import parquet
from .r import r_data
from .tenx import tenx_files, tenx_folder, tenx_hdf5
from .text.delimited import delimited
from .text.splitting import decode
from .unpack import contents
from .zarr import is_zarr, whole_zarr

#: It takes the file's bytes or its text.
Reader = Callable[[Any, Options], Table | Columns]


def _zipped(raw: bytes, options: Options) -> Table | Columns:
    names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    if "xl/workbook.xml" in names:
        return excel(raw, options)
    if any(name.endswith(".npy") for name in names):
        return npz(raw, options)
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("it is an OpenDocument or binary workbook. Save it as .xlsx or CSV.")
    raise InputError(f"it is a zip archive of {listed(names)}. Unpack it first.")


def _hdf5(raw: bytes, options: Options) -> Table:
    with library("h5py").File(io.BytesIO(raw)) as file:
        if is_current_anndata(file):
            return annotated(file, options)
        if "obs" in file and "var" in file:
            return early_h5ad(file, raw, options)
        if "_NCProperties" in file.attrs or any("DIMENSION_LIST" in node.attrs for node in arrays_in(file)):
            return netcdf(raw, options)
        genomes = [name for name, node in file.items() if hasattr(node, "keys") and {"barcodes", "indptr"} <= set(node)]
        if genomes:
            return tenx_hdf5(file, genomes, options)
    raise InputError("it is an HDF5 file, but not h5ad, 10x or NetCDF. Convert it (a loom file too) to h5ad or CSV.")


#: Readers of bytes, by how the file starts.
_BINARY: dict[bytes, Reader] = {
    rb"PK\x03\x04": _zipped,
    rb"\x93NUMPY": npy,
    rb"(?i)(\xef\xbb\xbf)?\s*%%?MatrixMarket": matrix_market,
    rb"MATLAB ": matlab,
    # Version 4 has no mark: a type, two sizes, a flag, and the length of a name.
    rb"[\x00-\x34]\x00\x00\x00.{8}[\x00\x01]\x00\x00\x00[\x02-\x40]\x00\x00\x00[A-Za-z]": matlab,
    rb"CDF[\x01\x02]": netcdf,
    rb"PAR1": parquet,
    rb"\x89HDF": _hdf5,
    rb"RDX[23]\n|X\n\x00\x00\x00[\x02\x03]": r_data,
}
#: Readers of text, by how it starts. Any other text is taken to be delimited.
_TEXT: dict[str, Reader] = {
    r"#1\.[23]\s*\n\d+\s+\d+": gct,
    r"(?i)(?:\s|%[^\n]*\n)*+@relation\s": arff,
    # Any samples with no entries, and then a label with index:value pairs.
    r"(?:[ \t]*(?:#[^\n]*|[-+.,\d]*[ \t]*)\n)*+[ \t]*[-+.,\de]+(?:[ \t]+qid:\d+)?"
    r"(?:[ \t]+\d+:[-+.\deE]+)+[ \t]*(?:#[^\n]*)?(?:\n|\Z)": libsvm,
    r"\s*[!^]": geo,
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


def load(path: Path, options: Options) -> Table | Columns:
    if is_zarr(path):
        return whole_zarr(path, options)
    files = tenx_files(path)
    if files:
        return tenx_folder(files, options)
    raw = contents(path, options)
    for mark, reader in _BINARY.items():
        if re.match(mark, raw[:600], re.DOTALL):
            return reader(raw, options)
    for mark, advice in _UNREAD.items():
        if re.match(mark, raw[:600], re.DOTALL):
            raise InputError(f"it is {advice}.")
    text = decode(raw, options)
    del raw
    for pattern, reader in _TEXT.items():
        if re.match(pattern, text):
            return reader(text, options)
    return delimited(text, options)
