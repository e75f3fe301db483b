"""Sends four users a 5G NR downlink each, at once and on one carrier, from one-bit DACs.

Run `pip install py3gpp` and start `onebit serve`, then:

    python examples/nr_downlink.py                 # DACs at the sample rate
    python examples/nr_downlink.py --aclr-db 28    # oversampled, within a spectral mask

py3gpp builds two slots of a 5 MHz carrier: a synchronisation signal block (SSB), and then each user's data.
The service is given only their samples, as a stream. Its design passes through a filter, a linear convolution
with the channel and noise. py3gpp's receiver functions then find the cell, decode the broadcast channel and
equalise the data, knowing nothing of the precoder.
"""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np
import py3gpp as nr
from numpy.typing import NDArray
from scipy import signal

from onebit_client import Client, OnebitError

Array = NDArray[Any]

USERS, ANTENNAS, TAPS = 4, 32, 6
NOISE_POWER = 3e-3
SAMPLE_RATE, BANDWIDTH, CHANNEL_SPACING = 7_680_000, 4.515e6, 5e6
RESOURCE_BLOCKS, SLOT_SAMPLES = 25, 7680
CELL_ID, MODULATION, BITS_PER_SYMBOL = 321, "64QAM", 6
SSB = np.s_[30:270, 2:6]  # its subcarriers and symbols in the first slot
SSBS_IN_A_BURST = 4  # at most; only the first is sent

CARRIER = nr.nrCarrierConfig(NSizeGrid=RESOURCE_BLOCKS, SubcarrierSpacing=15, NSlot=1)
PDSCH = nr.nrPDSCHConfig()  # the data channel, which fills the second slot
PDSCH.NStartBWP, PDSCH.NSizeBWP, PDSCH.PRBSet = 0, RESOURCE_BLOCKS, list(range(RESOURCE_BLOCKS))
PDSCH.DMRS.NIDNSCID, PDSCH.DMRS.DMRSAdditionalPosition = CELL_ID, 3
DATA, PILOTS = nr.nrPDSCHIndices(CARRIER, PDSCH), nr.nrPDSCHDMRSIndices(CARRIER, PDSCH)


class Reception(NamedTuple):
    cell_id: int
    mib: Array | None  # the master information block's 24 bits, or None if their CRC fails
    data: Array  # equalised


def fading(rng: np.random.Generator, *shape: int) -> Array:
    entries: Array = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    return entries


def empty_slot() -> Array:
    return np.zeros((12 * RESOURCE_BLOCKS, 14), complex)


def modulate(grid: Array) -> Array:
    samples: Array = nr.nrOFDMModulate(grid=grid, scs=15, initialNSlot=0, SampleRate=SAMPLE_RATE)[0]
    return samples


def build_downlink(mib: Array, data: Array) -> Array:
    """One user's samples."""
    first, second = empty_slot(), empty_slot()
    broadcast = nr.nrPBCH(CELL_ID, 0, nr.nrBCH(mib, 0, 0, SSBS_IN_A_BURST, 0, CELL_ID))
    nr.nrSetResources(nr.nrPSSIndices(), first[SSB], nr.nrPSS(CELL_ID))
    nr.nrSetResources(nr.nrSSSIndices(), first[SSB], nr.nrSSS(CELL_ID))
    nr.nrSetResources(nr.nrPBCHIndices(CELL_ID), first[SSB], broadcast)
    nr.nrSetResources(nr.nrPBCHDMRSIndices(CELL_ID), first[SSB], nr.nrPBCHDMRS(CELL_ID, 0))
    nr.nrSetResources(DATA, second, data)
    nr.nrSetResources(PILOTS, second, nr.nrPDSCHDMRS(PDSCH, CARRIER))
    return modulate(np.hstack([first, second]))


def propagate(transmit: Array, oversampling: int, taps: Array) -> Array:
    """(K, samples): what the receivers' filters pass of three turns of the loop."""
    lowpass = signal.firwin(1024 * oversampling + 1, BANDWIDTH / 2, fs=SAMPLE_RATE * oversampling)
    filtered = (signal.oaconvolve(np.tile(row, 3), lowpass)[::oversampling] for row in transmit)
    return np.asarray(sum(signal.oaconvolve(row[None], taps[:, m], axes=1) for m, row in enumerate(filtered)))


def find_cell(capture: Array) -> tuple[int, Array]:
    """The cell's identity, and the grid of the two slots that start at its SSB."""
    candidates = []
    for sector in range(3):
        reference = empty_slot()
        nr.nrSetResources(nr.nrPSSIndices(), reference[SSB], nr.nrPSS(sector))
        start = nr.nrTimingEstimate(
            waveform=capture[: 3 * SLOT_SAMPLES], refGrid=reference, scs=15, SampleRate=SAMPLE_RATE
        )
        strength = abs(np.vdot(modulate(reference), capture[start : start + SLOT_SAMPLES]))
        candidates.append((strength, sector, start))
    _, sector, start = max(candidates)
    slots = capture[start : start + 2 * SLOT_SAMPLES]
    grid = nr.nrOFDMDemodulate(carrier=CARRIER, waveform=slots, SampleRate=SAMPLE_RATE)
    sss = nr.nrExtractResources(nr.nrSSSIndices(), grid[SSB])
    return max(range(sector, 1008, 3), key=lambda cell: abs(np.vdot(nr.nrSSS(cell), sss))), grid


def equalise(grid: Array, wanted: Array, pilots: Array, pilot_symbols: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):  # py3gpp also divides where there is no pilot
        channel, _ = nr.nrChannelEstimate(rxGrid=grid, refInd=pilots, refSym=pilot_symbols)
    received, gains = nr.nrExtractResources(wanted, grid), nr.nrExtractResources(wanted, channel)
    symbols: Array = nr.nrEqualizeMMSE(received, gains, 0)[0]
    return symbols


def receive(capture: Array) -> Reception:
    """From four slots of samples that begin anywhere in the loop."""
    cell, grid = find_cell(capture)
    broadcast = equalise(
        grid[SSB], nr.nrPBCHIndices(cell), nr.nrPBCHDMRSIndices(cell), nr.nrPBCHDMRS(cell, 0)
    )
    soft_bits = nr.nrSymbolDemodulate(broadcast, "QPSK", nVar=1.0)
    soft_bits *= 1 - 2 * nr.nrPBCHPRBS(cell, 0, len(soft_bits))
    _, crc_failed, mib, *_ = nr.nrBCHDecode(soft_bits, 8, SSBS_IN_A_BURST, cell)
    data = equalise(grid[:, 14:], DATA, PILOTS, nr.nrPDSCHDMRS(PDSCH, CARRIER))
    return Reception(cell, None if crc_failed else mib, data)


def main(url: str | None, aclr_db: float | None, oversampling: int | None, seed: int) -> None:
    rng, oversampling = np.random.default_rng(seed), oversampling or (1 if aclr_db is None else 8)
    mib, bits = rng.integers(2, size=24), rng.integers(2, size=(USERS, BITS_PER_SYMBOL * len(DATA)))
    sent = [nr.nrPDSCH([row], [MODULATION], 1, CELL_ID, user + 1)[0] for user, row in enumerate(bits)]
    taps = fading(rng, USERS, ANTENNAS, TAPS) / np.sqrt(TAPS)
    with Client(url) as client:
        result = client.precode(
            direct=taps,
            waveform=[build_downlink(mib, data) for data in sent],
            sample_rate=SAMPLE_RATE,
            bandwidth=BANDWIDTH,
            oversampling=oversampling,
            channel_spacing=CHANNEL_SPACING if oversampling > 1 else None,  # else no neighbour is in view
            aclr_db=aclr_db,
            noise_power=NOISE_POWER,
        )
    assert result.evm_per_user is not None
    received = propagate(result.transmit, oversampling, taps)
    received *= np.exp(2j * np.pi * rng.random((USERS, 1)))
    received += np.sqrt(NOISE_POWER) * fading(rng, *received.shape)

    print("user  cell  broadcast  EVM designed  EVM of the data, with noise")
    for user, start in enumerate(rng.integers(2 * SLOT_SAMPLES, size=USERS)):
        got = receive(received[user, start : start + 4 * SLOT_SAMPLES])
        broadcast = "decoded" if got.mib is not None and np.array_equal(got.mib, mib) else "lost"
        evm = np.linalg.norm(got.data - sent[user]) / np.linalg.norm(sent[user])
        print(f"{user:4}{got.cell_id:6}{broadcast:>11}{result.evm_per_user[user]:14.1%}{evm:29.1%}")
    if result.aclr_db is not None:
        print(f"ACLR {result.aclr_db:.1f} dB, with DACs at {oversampling * SAMPLE_RATE / 1e6:g} MS/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--url", help="the service; by default $ONEBIT_URL, else http://127.0.0.1:8000")
    parser.add_argument("--aclr-db", type=float, help="the adjacent channel leakage ratio to meet")
    parser.add_argument("--oversampling", type=int, help="of the DACs; by default 1, or 8 with --aclr-db")
    parser.add_argument("--seed", type=int, default=0)
    try:
        main(**vars(parser.parse_args()))
    except OnebitError as error:
        sys.exit(str(error))
