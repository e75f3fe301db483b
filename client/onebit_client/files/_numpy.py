"""NumPy's .npy and .npz. Pickles run code, so they are never loaded."""

import zipfile
from typing import IO

import numpy as np

from onebit_client.files._variables import FileError, Unusable, Value, Variables, from_numpy


def read_npy(file: IO[bytes]) -> Value:
    try:
        return from_numpy(np.lib.format.read_array(file, allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return Unusable("a pickled Python object, which is never loaded; save plain arrays with numpy.savez")


def read_npz(file: IO[bytes]) -> Variables:
    variables: Variables = {}
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    variables[name.removesuffix(".npy")] = read_npy(member)
    if not variables:
        raise FileError("it is a zip archive with no NumPy array in it; save a spreadsheet as CSV instead")
    return variables
