"""Small random problems as client keywords, and their margins computed from the definition."""

import numpy as np


def fading(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def draw_link(users=3, antennas=12, elements=5, slots=7, order=4, seed=0):
    rng = np.random.default_rng(seed)
    link = {
        "direct": fading(rng, users, antennas),
        "symbols": np.exp(2j * np.pi * rng.integers(order, size=(users, slots)) / order),
        "psk_order": order,
    }
    if elements:
        link |= {"bs_to_irs": fading(rng, elements, antennas), "irs_to_users": fading(rng, users, elements)}
    return link


def true_margins(link, transmit, coefficients):
    """Each user's least margin."""
    channel = link.get("direct", 0)
    if coefficients is not None:
        channel = channel + link["irs_to_users"] @ np.diag(coefficients) @ link["bs_to_irs"]
    received = channel @ transmit * np.exp(-1j * np.angle(link["symbols"]))
    return (received.real - abs(received.imag) / np.tan(np.pi / link["psk_order"])).min(axis=1)
