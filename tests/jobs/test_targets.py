"""QAM, waveform, OFDM and stream jobs, whose first step fixes each user's gain for all the others."""

import numpy as np

from onebit_client import Client
from tests.jobs.links import (
    ANTENNAS,
    FFT_SIZE,
    FRAMES,
    PREFIX,
    SHAPES,
    SUBCARRIERS,
    USERS,
    convolve,
    encode,
    links,
    stream,
)
from tests.jobs.support import answer, midway, starts, submit, undisturbed


def gains(link, design, frames):
    """Each user's least-squares gain over some frames, from the definition."""
    sent, transmit = link.get("symbols", link.get("waveform")), design.transmit
    direct, incoming, outgoing = (np.atleast_3d(link[name]) for name in SHAPES)
    if "fft_size" in link:
        samples = transmit.reshape(ANTENNAS, FRAMES, PREFIX + FFT_SIZE)[..., PREFIX:]
        transmit = np.fft.fft(samples, norm="ortho")[..., SUBCARRIERS]
    channel = direct + np.einsum("kns,n,nms->kms", outgoing, design.coefficients, incoming)
    received = np.einsum("kms,mbs->ksb", channel, np.atleast_3d(transmit))[..., frames]
    sent = sent.reshape(USERS, -1, FRAMES)[..., frames]
    return (received * sent.conj()).sum(axis=(1, 2)) / (abs(sent) ** 2).sum(axis=(1, 2))


def test_they_resume_after_a_kill_with_one_gain_a_user(start_service, gate):
    service = start_service(env=gate.env)
    for link in links():
        content = encode(link)
        job = submit(service, content)
        progress = midway(service, job)
        service.kill()
        gate.open()
        service.start()
        assert answer(service, job) == undisturbed(content)
        assert starts(service, job) == [0, progress]
        gate.shut()

        with Client(service.url) as client:
            design = client.job(job).result()
        np.testing.assert_allclose(abs(gains(link, design, slice(None))), design.gain_per_user, rtol=1e-6)
        before_the_kill = round(progress * FRAMES)
        for frames in (slice(before_the_kill), slice(before_the_kill, None)):
            np.testing.assert_allclose(gains(link, design, frames), design.gain_per_user, rtol=0.03)


def test_a_stream_resumes_after_a_kill_and_reaches_its_users(start_service, gate):
    service, link = start_service(env=gate.env), stream()
    job = submit(service, content := encode(link))
    progress = midway(service, job)
    service.kill()
    gate.open()
    service.start()
    assert answer(service, job) == undisturbed(content)
    assert starts(service, job) == [0, progress]

    with Client(service.url) as client:
        design = client.job(job).result()
    reflected = design.coefficients[:, None] * convolve(link["bs_to_irs"], design.transmit)
    received = convolve(link["direct"], design.transmit) + convolve(link["irs_to_users"], reflected)
    error = abs(received / design.gain_per_user[:, None] - link["waveform"]) ** 2
    evm = np.sqrt(error.mean(axis=1) / np.mean(abs(link["waveform"]) ** 2, axis=1))
    np.testing.assert_allclose(evm, design.evm_per_user, rtol=0.02)
    assert evm.max() < 0.3
