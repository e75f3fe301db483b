import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest
from pydantic import ValidationError

from onebit_client import InvalidRequestError, PrecodeRequest, build_request

NAMES = ("direct", "bs_to_irs", "irs_to_users", "symbols")


def draw(k, m, n, t):
    rng = np.random.default_rng(0)
    shapes = [(k, m), (n, m), (k, n), (k, t)]
    return {name: rng.normal(size=(*s, 2)) @ [1, 1j] for name, s in zip(NAMES, shapes, strict=True)}


def read(symbols, irs=None, **channel):
    return PrecodeRequest.model_validate({"channel": channel, "symbols": symbols, "psk_order": 2, "irs": irs})


def held(request):
    return dict(request.channel) | {"symbols": request.symbols}


def squeezed_parts(values):
    return {"real": values.real.squeeze().tolist(), "imag": values.imag.squeeze().tolist()}


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).tolist()


def test_dropped_axes_are_restored_or_refused_but_never_misread():
    refused = []
    for sizes in itertools.product((1, 2, 3), repeat=4):
        arrays = draw(*sizes)
        try:
            request = read(**{name: squeezed_parts(values) for name, values in arrays.items()})
        except ValidationError as error:
            refused.append(sizes if "ambiguous" in str(error) else error)
            continue
        for name, values in arrays.items():
            np.testing.assert_array_equal(held(request)[name], values, strict=True)
    # Only where all four arrays have collapsed to vectors can their lengths fit a second problem.
    assert all(sizes.count(1) >= 2 for sizes in refused)


@pytest.mark.parametrize("sizes", list(itertools.product((1, 2), repeat=4)))
def test_plain_arrays_with_all_their_axes_are_taken_as_written(sizes):
    arrays = draw(*sizes)
    as_pairs = held(read(**{name: pairs(values) for name, values in arrays.items()}))
    as_reals = held(read(**{name: values.real.tolist() for name, values in arrays.items()}))
    for name, values in arrays.items():
        np.testing.assert_array_equal(as_pairs[name], values, strict=True)
        np.testing.assert_array_equal(as_reals[name], values.real, strict=True)


def test_a_last_axis_of_two_is_read_against_the_other_arrays():
    assert read(direct=[[1, 2, 3], [4, 5, 6]], symbols=[1, -1]).symbols.tolist() == [[1], [-1]]
    one_user = read(direct=[[1, 2], [3, 4], [5, 6]], symbols=[[1, -1, 1, 1]])
    assert one_user.channel.direct.tolist() == [[1 + 2j, 3 + 4j, 5 + 6j]]
    one_element = read([[1]], {"states": [1, -1], "initial": [0, 1]}, bs_to_irs=[[1]], irs_to_users=[[1]])
    assert (one_element.irs.states.tolist(), one_element.irs.initial.tolist()) == ([1, -1], [1j])


@pytest.mark.parametrize(
    ("direct", "symbols"), [([1, 2], [1, -1, 1]), ([1, 2, 3], [1, -1, 1]), ([[1, 2, 3]], [1, -1])]
)
def test_two_readings_are_refused(direct, symbols):
    with pytest.raises(ValidationError, match="ambiguous"):
        read(direct=direct, symbols=symbols)


@pytest.mark.parametrize("name", NAMES)
def test_a_transposed_matrix_is_named(name):
    arrays = draw(2, 5, 3, 7)
    with pytest.raises(InvalidRequestError, match=rf"^(channel\.)?{name} looks transposed"):
        build_request(**arrays | {name: arrays[name].T}, psk_order=2)


def test_a_cascade_with_swapped_axes_is_named():
    with pytest.raises(InvalidRequestError, match=r"cascaded looks transposed: expected \(K, N, M\)"):
        build_request(
            direct=np.ones((2, 5)), cascaded=np.ones((2, 5, 3)), symbols=np.ones((2, 7)), psk_order=2
        )


def test_transposed_real_symbols_are_not_taken_for_pairs():
    with pytest.raises(ValidationError, match="symbols looks transposed"):
        read(direct=[[1, 2], [3, 4]], symbols=[[1, -1], [1, 1], [-1, 1]])


def test_a_mismatch_names_both_arrays():
    with pytest.raises(
        InvalidRequestError, match=r"symbols: .* got \(3, 7\), but channel.direct gives K = 2"
    ):
        build_request(direct=np.ones((2, 5)), symbols=np.ones((3, 7)), psk_order=2)


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_vectors_may_be_rows_or_columns(shape):
    request = build_request(**draw(2, 5, 3, 7), psk_order=2, fixed=np.arange(3).reshape(shape))
    assert request.irs.fixed.tolist() == [0, 1, 2]


OCTAVE_SCRIPT = """
counting = @(dims) reshape(1:prod(dims), dims) * (1 + 2i);
nested = @(a) struct('real', real(a), 'imag', imag(a));
flat = @(a) struct('real', real(a(:)), 'imag', imag(a(:)), 'shape', size(a), 'order', 'F');
for s = [2 3 4 5; 1 3 4 5; 2 1 4 5; 2 3 1 5; 2 3 4 1; 1 1 1 1; 1 3 1 5]'
  for form = {nested, flat}
    f = form{1};
    channel = struct('direct', f(counting([s(1) s(2)])), 'cascaded', f(counting([s(1) s(3) s(2)])));
    request = struct('channel', channel, 'symbols', f(counting([s(1) s(4)])), 'psk_order', 4, 'seed', 1e6);
    disp(jsonencode(struct('sizes', s, 'request', request)));
  end
end
"""


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_json_written_by_octave():
    run = subprocess.run(
        ["octave", "--no-gui", "-q", "--eval", OCTAVE_SCRIPT], capture_output=True, text=True
    )
    cases = [json.loads(line) for line in run.stdout.splitlines()]
    assert len(cases) == 14, run.stderr
    for case in cases:
        k, m, n, t = case["sizes"]
        arrays = held(PrecodeRequest.model_validate(case["request"]))
        for name, shape in {"direct": (k, m), "cascaded": (k, n, m), "symbols": (k, t)}.items():
            expected = np.arange(1, np.prod(shape) + 1).reshape(shape, order="F") * (1 + 2j)
            np.testing.assert_array_equal(arrays[name], expected, strict=True)
