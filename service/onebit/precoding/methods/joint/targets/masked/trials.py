"""The back-off and noise transfer function that meet an ACLR at the best SINR, by trials on a few DACs."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from onebit.precoding.methods.joint.targets.masked.efforts import WIDEST_BEAM
from onebit.precoding.methods.joint.targets.masked.timeline import ramp, synthesise
from onebit.precoding.model.link import Link, Mask, decibels
from onebit.precoding.model.mask import attainable_db
from onebit.precoding.model.problem import Array
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.noise_shaping import Modulator, Rounded

ANTENNAS = 4  # of each window. Their errors add up at the users as the whole array's do
# The search moves the logarithms to base 10 of the scale, the floor and the weight in the band.
FIRST_STEPS, BOUNDS = (-0.04, -0.4, -0.5), ((-1.5, 0.25), (-9, 1), (-5, 2))
# In dB of SINR for a dB of ACLR that is missed: at first, where that leaves it missed, and if it must be.
FIRST_PRICE, HIGH_PRICE, OUT_OF_REACH_PRICE = 1.2, 20.0, 1.5
HELD_PRICE, HELD_DB = 10.0, 0.02  # likewise for a dB of a held gain; how closely that is met
WIDEST_GAIN_DB = 3.0  # the most that the widest beam is expected to add
LEAST_TRIALS = 24  # where the mask has not been met


class Setting(NamedTuple):
    scale: float  # of the signal
    floor: float
    in_band: float
    beam: int

    @classmethod
    def first(cls, mask: Mask, beam: int) -> "Setting":
        """The floor is about the depth to which noise must sink. The band gets what the mask can spare."""
        spare_db = max(attainable_db(mask) - mask.aclr_db, -WIDEST_GAIN_DB)
        floor = 0.15 * 10 ** ((spare_db - attainable_db(mask)) / 10) / mask.bandwidth
        return cls(0.87, floor, min(0.07 * 10 ** (spare_db / 5), 0.2), beam)

    def modulator(self, mask: Mask) -> Modulator:
        return Modulator(mask, self.floor, self.in_band, self.beam)


class Trial(NamedTuple):
    setting: Setting
    gain: float  # the scale, less the modulator's compression
    distortion: float  # its power in the band, on one antenna
    aclr_db: float
    merit: float  # in dB

    def worth(self, aclr_db: float, price: float) -> float:
        return self.merit - price * max(aclr_db - self.aclr_db, 0)


@dataclass(frozen=True)
class Users:
    """Their SINR is gain^2 / (noise + |channel e|^2), where e is the error that cancelling leaves."""

    channel: Array  # (S, K, M)
    noise: float
    uncancelled: float  # the share of independent errors' power
    held: float | None  # the gain that they must have


class Trials:
    """On windows of the (B, M, S) `coefficients`. Those with the larger `overshoots` are sampled densely."""

    def __init__(
        self,
        coefficients: Array,
        overshoots: Array,
        count: int,
        link: Link,
        looped: bool,
        users: Users,
        run: Run,
    ) -> None:
        assert link.mask is not None
        self._mask, self._users, self._run, size = link.mask, users, run, link.fft_size
        total, few = coefficients.shape[1], min(coefficients.shape[1], ANTENNAS)
        count = min(count * ANTENNAS // few, len(coefficients) * -(-total // few))
        places = (np.arange(count) + 0.5) / count
        windows = np.argsort(-overshoots, kind="stable")[(len(overshoots) * places**1.5).astype(int)]
        antennas = (np.arange(count)[:, None] + np.arange(few) * total // few) % total
        self._weights = np.sqrt(places) / np.sqrt(places).sum()
        self._signal = synthesise(
            coefficients[windows[:, None], antennas].reshape(count * few, -1), link.subcarriers, size, run
        )
        inside = abs(link.subcarriers) <= link.mask.bandwidth / 2 * size
        self._bins, self._channel = (
            link.subcarriers[inside],
            users.channel[inside][..., antennas].transpose(2, 1, 3, 0).copy(),
        )
        times = np.minimum(np.arange(size), np.arange(size)[::-1])
        self._fade = None if looped else ramp(times - size / 64, size / 32).repeat(2).reshape(-1, 2)
        self._wanted = self._measure(self._signal)[1]
        self._tried: dict[Setting, Trial] = {}
        self._compression = 1.0

    def best(self, start: Setting, aclr_db: float, count: int, persist: bool = True) -> Trial:
        """The best that reaches `aclr_db`, after at least `count` more trials, or else a compromise."""
        more = max(count, LEAST_TRIALS)
        stages = [
            (start.beam, FIRST_PRICE, count),
            (start.beam, HIGH_PRICE, more),
            (WIDEST_BEAM, HIGH_PRICE, more),
        ]
        for held in (True, False) if self._users.held else (False,):
            for beam, price, trials in stages if persist else stages[:1]:
                point = self._best_at(aclr_db, price).setting if self._tried else start
                hopeless = all(trial.aclr_db < aclr_db - WIDEST_GAIN_DB for trial in self._tried.values())
                if beam == start.beam or not (hopeless or self._run.deadline < math.inf):
                    self._search(point._replace(beam=beam), aclr_db, price, trials, held)
                meeting = [trial for trial in self._tried.values() if trial.aclr_db >= aclr_db]
                if meeting and persist:
                    return max(meeting, key=lambda trial: trial.merit)
        return self._best_at(aclr_db, OUT_OF_REACH_PRICE)

    def _best_at(self, aclr_db: float, price: float) -> Trial:
        return max(self._tried.values(), key=lambda trial: trial.worth(aclr_db, price))

    def _search(self, start: Setting, aclr_db: float, price: float, count: int, held: bool) -> None:
        from scipy.optimize import minimize  # slow to import

        def cost(point: Array) -> float:
            if any(trial.aclr_db >= aclr_db for trial in self._tried.values()) and self._run.out_of_time():
                raise TimeoutError
            *scale, floor, in_band = (10**point).round(12).tolist()
            setting = Setting(scale[0] if scale else 1, floor, in_band, start.beam)
            return -(self._hold if held else self._try)(setting).worth(aclr_db, price)

        bounds, steps = np.array(BOUNDS[held:]), np.diag(FIRST_STEPS[held:])
        point = np.log10(start[held:3]).clip(bounds[:, 0] - steps.sum(0), bounds[:, 1])
        options = {"maxfev": count, "initial_simplex": np.r_[[point], point + steps]}
        with contextlib.suppress(TimeoutError):
            minimize(cost, point, method="Nelder-Mead", bounds=bounds, options=options)

    def _hold(self, setting: Setting) -> Trial:
        """With the scale that makes up for the compression."""
        held = self._users.held or 1.0
        for _ in range(3):
            trial = self._try(setting._replace(scale=held / self._compression))
            self._compression = min(max(trial.gain / trial.setting.scale, 0.5), 2)
            if abs(decibels((trial.gain / held) ** 2)) < HELD_DB:
                break
        return trial

    def _try(self, setting: Setting) -> Trial:
        if setting in self._tried:
            return self._tried[setting]
        signal, modulator, users = (
            self._signal * np.float32(setting.scale),
            setting.modulator(self._mask),
            self._users,
        )
        (below, own, above), sent = self._measure(
            (modulator.loop if self._fade is None else modulator.run)(signal, self._run)
        )
        power = self._inner(self._wanted, self._wanted)
        gain = max(self._inner(self._wanted, sent) / power, 1e-6) if power > 1e-12 else setting.scale
        errors, few, total = sent - np.float32(gain) * self._wanted, sent.shape[1], users.channel.shape[2]
        each = self._channel * errors[:, None]
        apart, together = self._inner(each, each), self._inner(*[each.sum(2)] * 2)
        # Overload strikes all antennas at once. Its errors add up coherently, and are hard to cancel.
        coherent = max(together - apart, 0) * (total - 1) / max(few - 1, 1) * users.uncancelled**0.25
        merit = decibels(gain**2 / (users.noise + (users.uncancelled * apart + coherent) * total / few))
        if users.held:
            merit -= HELD_PRICE * max(abs(decibels((gain / users.held) ** 2)) - HELD_DB, 0)
        trial = Trial(
            setting,
            gain,
            self._inner(errors, errors) / few,
            decibels(2 * own / (below + above + 1e-30)),
            merit,
        )
        return self._tried.setdefault(setting, trial)

    def _measure(self, samples: Array) -> tuple[Array, Array]:
        """The powers in the three channels, and the (windows, antennas, bins) coefficients in the band."""
        rounded, shape = Rounded.measure(samples, self._fade, self._mask, self._run), (len(self._weights), -1)
        return self._weights @ rounded.powers.reshape(*shape, 3).sum(1), rounded.spectra[
            :, self._bins
        ].reshape(*shape, len(self._bins))

    def _inner(self, a: Array, b: Array) -> float:
        return float(np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)).real @ self._weights)
