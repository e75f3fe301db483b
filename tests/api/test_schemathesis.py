"""Requests generated from the OpenAPI schema: no 500, and no answer outside the schema."""

import subprocess
import sys

import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onebit.api.openapi import PRECODE_EXAMPLE

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_every_route_keeps_to_the_schema(start_service, tmp_path):
    service = start_service()  # its own, as the run leaves jobs behind
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
    options = ["--checks", CHECKS, "--phases", "examples,fuzzing", "--max-examples", "25", "--seed", "1"]
    run = subprocess.run(
        [*command, *options, "--generation-database", "none", "--no-color"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr


@st.composite
def consistent_requests(draw):
    """Shapes that agree, which a schema cannot express, so that odd values reach the solver."""
    users, antennas, elements, slots = (draw(st.integers(1, 3)) for _ in range(4))

    def nested(entries, *shape):
        for size in reversed(shape):
            entries = st.lists(entries, min_size=size, max_size=size)
        return entries

    def array(*shape, scales=(1, 1, 1e-39, 1e39)):
        scale = draw(st.sampled_from(scales))
        return nested(st.sampled_from([0, scale, -scale, 0.3 * scale]), *shape, 2)

    def some(**optional):
        return st.fixed_dictionaries({}, optional=optional)

    def coefficients(count):
        return array(count, scales=(1, 1, 1e-5, 1e5))

    factors = {"bs_to_irs": array(elements, antennas), "irs_to_users": array(users, elements)}
    reflected = draw(st.sampled_from([factors, {"cascaded": array(users, elements, antennas)}]))
    irs = some(
        states=coefficients(3),
        initial=coefficients(elements),
        groups=nested(st.integers(-1, 0), elements),
        stuck=st.fixed_dictionaries({"indices": st.just([0]), "coefficients": coefficients(1)}),
    )
    order = draw(st.sampled_from([2, 4, 64]))
    options = some(
        irs=irs | some(fixed=coefficients(elements)),
        power_db=st.sampled_from([-600, 0, 600]),
        noise_power_db=nested(st.sampled_from([-600, 0, 10, 600]), users),
        time_limit_ms=st.sampled_from([1e-9, 1e300]),
        seed=st.just(2**64 - 1),
        response_encoding=st.sampled_from(["base64", "bits"]),
    )
    return draw(options) | {
        "channel": draw(st.fixed_dictionaries(reflected, optional={"direct": array(users, antennas)})),
        "symbol_indices": draw(nested(st.integers(0, order - 1), users, slots)),
        "psk_order": order,
        "effort": "fast",
    }


@pytest.fixture(scope="module")
def answer_schema(service):
    components = service.http.get("/openapi.json").json()["components"]
    return jsonschema_rs.validator_for(
        {"$ref": "#/components/schemas/PrecodeResponse", "components": components}
    )


@pytest.fixture(scope="module")
def methods(service):
    return service.http.get("/v1/capabilities").json()["methods"]


def test_the_schema_pins_down_the_answer(service, answer_schema):
    fields = service.http.post("/v1/precode", json=PRECODE_EXAMPLE).json()
    assert answer_schema.is_valid(fields)
    assert not answer_schema.is_valid(fields | {"transmit": {"real": [[None]]}})
    assert not answer_schema.is_valid({name: value for name, value in fields.items() if name != "sep_bound"})


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(body=consistent_requests(), data=st.data())
def test_extreme_problems_get_a_finite_answer_or_a_refusal(service, answer_schema, methods, body, data):
    response = service.http.post("/v1/precode", json=body | {"method": data.draw(st.sampled_from(methods))})
    assert response.status_code in (200, 422), service.log[-3000:]
    if response.status_code == 200:
        answer_schema.validate(response.json())  # a NaN would be written as null, which it refuses
