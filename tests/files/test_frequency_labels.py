import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from onebit_client import files
from tests.support.links import fading


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("subcarriers", [[1, 2, -2, -1], [-2, -1, 1, 2], [2, 1, -1, -2]])
@pytest.mark.parametrize("carrier", [0, 3.5e9])
@pytest.mark.parametrize("is_signed", [True, False])
def test_a_workspaces_frequency_axis_keeps_each_subcarrier_in_place(
    tmp_path, subcarriers, carrier, is_signed
):
    rng, bins = np.random.default_rng(0), np.array(subcarriers)
    direct, symbols = fading(rng, 2, 6, 4), 1j ** rng.integers(4, size=(2, 4, 3))
    hertz = carrier + 15e3 * (bins if is_signed else bins % 8)
    scipy.io.savemat(tmp_path / "lab.mat", {"Hd": direct, "S": symbols, "subcarriers": bins, "f": hertz})

    request = files.read_request(tmp_path / "lab.mat", psk_order=4, fft_size=8, cyclic_prefix=2)
    assert_array_equal(request.channel.direct, direct)
    assert_array_equal(request.symbols, symbols)
