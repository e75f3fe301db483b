"""Files that Octave itself writes, and results that it reads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from onebit_client.files import FileError, read_arrays, read_request
from tests.support.octave import run_octave

FORMATS = ["text", "zip", "v6", "v7", "hdf5"]
SQUARE = (np.arange(1, 10) + 1j * np.arange(11, 20)).reshape(3, 3, order="F") / 7e9
EXPECTED = {
    "Hd": SQUARE,
    "cube": np.arange(1, 25).reshape(2, 3, 4, order="F") * (1 + 2j),
    "S": [[0, 1], [2, 3], [1, 0]],
    "psk_order": [[4]],
    "run.inner.counts": [[1, -2], [3, 4]],
    "span": [[0, 0.25, 0.5]],
    "flags": [[1, 0]],
    "diagonal": [[1j, 0], [0, 2]],
    "z": [[1 - 2j]],
}
WORKSPACE = """
Hd = reshape(complex(1:9, 11:19), 3, 3) / 7e9; cube = reshape(1:24, 2, 3, 4) * (1 + 2i);
S = uint8([0 1; 2 3; 1 0]); psk_order = 4; G = [];
run.mapping = 'gray'; run.inner.counts = int16([1 -2; 3 4]);
span = 0:0.25:0.5; flags = [true false]; diagonal = diag([1i 2]); z = 1 - 2i;
decoy = {struct('Hd', 5), 'text'}; many = struct('Hd', {1, 2}); thin = sparse([1 0; 0 2]);
note = "run 1\\n# name: Hd\\n# type: scalar\\n5";
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    saves = "".join(f"save -{name} {name}.mat;" for name in [*FORMATS, "binary"])
    tables = "csvwrite('Hd.csv', Hd); dlmwrite('Hd.txt', Hd, ';'); save -ascii span.txt span;"
    handles = "f = @(x) x + psk_order; single_Hd = single(Hd); save handles.mat f single_Hd z;"
    run_octave(WORKSPACE + saves + tables + handles, folder)
    return folder


@pytest.mark.parametrize("name", FORMATS)
def test_every_array_is_as_octave_had_it(folder, name):
    arrays = read_arrays(folder / f"{name}.mat")
    assert arrays.pop("G").size == 0
    assert arrays.keys() == EXPECTED.keys()
    for variable, expected in EXPECTED.items():
        assert arrays[variable].shape == np.shape(expected)
        assert_allclose(arrays[variable], expected, rtol=1e-15)


@pytest.mark.parametrize("name", FORMATS)
def test_a_workspace_is_a_request(folder, name):
    request = read_request(folder / f"{name}.mat", ignore=["cube", "diagonal"])
    assert_allclose(request.channel.direct, SQUARE, rtol=1e-15)
    assert_array_equal(request.symbol_indices, EXPECTED["S"])
    assert (request.psk_order, request.mapping) == (4, "gray")


def test_tables(folder):
    for name in ("Hd.csv", "Hd.txt"):
        assert_allclose(read_arrays(folder / name)["Hd"], SQUARE, rtol=1e-14)
    assert_array_equal(read_arrays(folder / "span.txt")["span"], EXPECTED["span"])


def test_what_a_function_handle_captures_is_not_a_variable(folder):
    arrays = read_arrays(folder / "handles.mat")
    assert arrays.keys() == {"single_Hd", "z"}
    assert_allclose(arrays["single_Hd"], SQUARE, rtol=1e-6)


def test_octaves_binary_format_is_refused_with_the_way_out(folder):
    with pytest.raises(FileError, match="save -v7"):
        read_arrays(folder / "binary.mat")


def test_text_with_windows_line_ends(folder, tmp_path):
    (tmp_path / "lab.mat").write_bytes((folder / "text.mat").read_bytes().replace(b"\n", b"\r\n"))
    assert_allclose(read_arrays(tmp_path / "lab.mat")["Hd"], SQUARE, rtol=1e-15)


def test_text_that_is_cut_short_never_gives_other_values(folder, tmp_path):
    data, whole = (folder / "text.mat").read_bytes(), read_arrays(folder / "text.mat")
    refused = 0
    for size in range(0, len(data), 3):
        (tmp_path / "cut.mat").write_bytes(data[:size])
        try:
            arrays = read_arrays(tmp_path / "cut.mat")
        except FileError:
            refused += 1
            continue
        for name, array in arrays.items():
            assert_array_equal(array, whole[name])
    assert refused > len(data) / 6
