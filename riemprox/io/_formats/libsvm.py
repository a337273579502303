"""libsvm's sparse rows, each with a label."""

import io
import re

from scipy import sparse

from riemprox import InputError

from .._table import Options, Table, flag
from .common import checked


def libsvm(text: str, options: Options) -> Table:
    from sklearn.datasets import load_svmlight_file

    options.allow(len(text) + 30 * text.count(":"), "its matrix")
    # Read as from zero, a file that counts from one has an empty first column.
    values = checked(load_svmlight_file(io.BytesIO(text.encode()), multilabel=True, zero_based=True)[0], options)
    has_zero = bool(re.search(r"(?m)^[^#\n]*[ \t]0+:", text))
    if has_zero and options.zero_based is False:
        raise InputError(f"it has the index 0, so it does not count from one. Check {flag('zero_based')}.")
    zero_based = has_zero or bool(options.zero_based)
    if options.zero_based is None and not has_zero:
        options.note(f"It has no index 0, so x0 is its index 1. If it counts from zero, pass {flag('zero_based')}.")
    if not zero_based:
        values = values[:, 1:]
    values = sparse.csr_array(values)
    # The format leaves out zeros, so a file need not reach the last of the features that are wanted.
    width = len(options.wanted)
    if f"x{width - 1}" in options.wanted and width > values.shape[1]:
        values.resize(values.shape[0], width)
    labels = re.findall(r"(?m)^[^\S\n]*([^#\s]\S*)", text)  # the first word of each line that is no comment
    return Table(values, labels={"label": labels}, oriented=True, zero_based=zero_based)
