"""How much work each effort does within a mask."""

import math
from typing import NamedTuple

from onebit.precoding.model.problem import Effort


class MaskWork(NamedTuple):
    steps: int  # of the peak reduction
    windows: int  # that a trial rounds, on a few antennas each
    trials: int  # in one search for a setting
    beam: int  # paths of each modulator
    groups: int  # of antennas
    spare_db: float  # of ACLR, beyond which the first group is rounded again with less back-off


EFFORTS: dict[Effort, MaskWork] = {
    "fast": MaskWork(steps=6, windows=2, trials=10, beam=8, groups=3, spare_db=math.inf),
    "balanced": MaskWork(steps=14, windows=4, trials=18, beam=16, groups=4, spare_db=1.0),
    "best": MaskWork(steps=40, windows=8, trials=36, beam=64, groups=5, spare_db=0.3),
}
WIDEST_BEAM = 128  # the last resort of every effort
