"""What is drawn is read back from the figure."""

import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from onebit_client import Client, build_request, plots
from tests.support.links import draw_link

pytestmark = pytest.mark.filterwarnings("error")
LINK = draw_link(users=2, antennas=16, elements=6, order=8)


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def points(figure, layer=0):
    return figure.axes[0].collections[layer].get_offsets().data @ [1, 1j]


def lines(figure, label):
    return [line.get_xydata() @ [1, 1j] for line in figure.axes[0].lines if line.get_label() == label]


@pytest.mark.parametrize("form", ["factors", "cascade"])
def test_constellation_shows_what_is_received(client, form):
    link = dict(LINK)
    if form == "cascade":
        link["cascaded"] = link.pop("irs_to_users")[:, :, None] * link.pop("bs_to_irs")
    result = client.precode(request := build_request(**link))
    channel = LINK["direct"] + LINK["irs_to_users"] @ np.diag(result.coefficients) @ LINK["bs_to_irs"]
    assert_allclose(points(plots.constellation(request, result)), (channel @ result.transmit).ravel())
    assert_allclose(points(plots.constellation(request, result, user=1)), channel[1] @ result.transmit)


@pytest.mark.parametrize(
    ("order", "labels", "first_edge"),
    [
        (8, {"mapping": "gray", "phase_offset": 0.1}, 0.1 + np.pi / 8),
        (4, {"mapping": "3gpp"}, 0),
        (2, {}, np.pi / 2),
    ],
)
def test_sectors_and_margin_agree_with_the_service(client, order, labels, first_edge):
    indices = np.arange(16).reshape(2, 8) % order
    request = build_request(direct=LINK["direct"], symbol_indices=indices, psk_order=order, **labels)
    figure = plots.constellation(request, result := client.precode(request))
    edges = np.angle([line[1] for line in lines(figure, "sector boundary")])
    assert len(edges) == order
    assert_allclose(np.exp(1j * order * (edges - first_edge)), 1)
    assert_allclose([abs(wedge[1]) for wedge in lines(figure, "least margin")], [result.margin] * order)


def test_samples_in_the_wrong_sector_stand_out(client):
    result = client.precode(**LINK)
    symbols = LINK["symbols"].copy()
    symbols[0, :3] *= -1
    figure = plots.constellation(build_request(**LINK | {"symbols": symbols}), result)
    assert (len(points(figure)), len(points(figure, 1))) == (11, 3)


def test_a_long_block_is_thinned_but_keeps_its_worst_sample(result):
    block = np.ones((1, 100_000), complex)
    block[0, 12_346] = 0.01
    request = build_request(direct=[[1]], symbols=np.ones((1, 100_000)), psk_order=4)
    drawn = points(plots.constellation(request, replace(result, transmit=block, coefficients=None)))
    assert len(drawn) <= 20_000
    assert 0.01 in drawn


def test_margins(result):
    _, ax = pyplot.subplots()
    assert plots.margins(result, ax=ax) is ax.figure
    assert_allclose([bar.get_height() for bar in ax.patches], result.margin_per_user)
    assert [line.get_ydata()[0] for line in ax.lines] == [0, result.margin, result.margin_upper_bound]


def test_phase_map(result):
    def drawn(*shape, **order):
        return plots.phase_map(result, *shape, **order).axes[0].images[0].get_array().tolist()

    assert drawn() == [[0, 90, 180], [270, 90, 0]]
    assert drawn((3, 2), order="F") == [[0, 270], [90, 90], [180, 0]]


def test_an_element_that_is_off_does_not_look_like_phase_zero(result):
    figure = plots.phase_map(replace(result, coefficients=np.array([0, 1, 1, 0])))
    assert figure.axes[0].images[0].get_array().tolist() == [[None, 0], [0, None]]


@pytest.mark.parametrize(
    ("link", "panels"),
    [(LINK, 3), (draw_link(1, 1, 1, 1), 3), (draw_link(elements=0) | {"direct": np.zeros((3, 2))}, 2)],
)
def test_overview_renders(client, link, panels):
    figure = plots.overview(request := build_request(**link), client.precode(request))
    figure.savefig(io.BytesIO(), format="png")
    assert len(figure.axes) == panels


def test_a_result_of_another_request_is_refused(result):
    with pytest.raises(ValueError, match=r"block of \(16, 7\), but the result has \(2, 3\)"):
        plots.constellation(build_request(**LINK), result)
    with pytest.raises(ValueError, match="no surface"):
        plots.phase_map(replace(result, coefficients=None, phases=None))
