"""Reads the files that labs keep (.mat, Octave text, HDF5, .npz, .npy, JSON, CSV) and writes results."""

from onebit_client.files._formats import read_arrays
from onebit_client.files._inputs import read_channel, read_request
from onebit_client.files._results import write_result
from onebit_client.files._variables import FileError

__all__ = ["FileError", "read_arrays", "read_channel", "read_request", "write_result"]
