"""Which variables may hold a channel under unknown names.

Shapes alone never fix the roles: a transposed link fits just as well with antennas and elements swapped.
So options are offered only where the names settle them, or where there is nothing else to choose.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from onebit_client.contract.arrays import MaybePairs
from onebit_client.files._loading import MAX_LISTED, Variable
from onebit_client.files._names import CHANNEL_FIELDS, USUAL_NAMES, label_of, plain, words
from onebit_client.files._variables import Cells


def link_named(variable: Variable) -> str | None:
    """The link whose name starts the variable's, as in Hd_los or G2."""
    name = variable.name.rpartition(".")[2].replace("_", " ")
    starts = {plain(name[:end]) for end in range(len(name) + 1) if not name[end : end + 1].isalpha()}
    return next((f for f in CHANNEL_FIELDS if starts & set(map(plain, (f, *USUAL_NAMES[f])))), None)


def could_be_channel(variable: Variable) -> bool:
    """Complex, or a matrix called something like Hd_mag."""
    value = variable.value
    if not isinstance(value, np.ndarray) or value.size < 2:
        return False
    named = value.ndim > 1 and link_named(variable)
    return value.dtype.kind == "c" or isinstance(value, MaybePairs) or bool(named)


def opened(variables: Sequence[Variable], depth: int = 3) -> list[Variable]:
    """With cells replaced by their items. Items that are all alike stand as the first, called `user{:}`."""
    found = []
    for variable in variables:
        if not (isinstance(cells := variable.value, Cells) and depth):
            found.append(variable)
            continue
        items = [
            [
                replace(variable, name=field, value=value, sources=())
                for field, value in cells.item(at).items()
            ]
            for at in range(min(math.prod(cells.shape), MAX_LISTED))
        ]
        alike = len(items) > 1 and len({tuple(map(str, item)) for item in items}) == 1
        start, end = ("()" if cells.is_struct else "{}") if variable.is_matlab else "[]"
        for at, item in enumerate(items[:1] if alike else items, variable.is_matlab):
            name = f"{variable.name}{start}{':' if alike else at}{end}"
            found += opened([replace(inner, name=name + inner.name) for inner in item], depth - 1)
    return found


def suggest(field: str, unused: Sequence[Variable]) -> str:
    """The options that fill a link's field, with those of the other links, if there is one way; or ""."""
    arrays = [(v, v.value) for v in opened(unused) if isinstance(v.value, np.ndarray)]
    candidates = [
        v for v, array in arrays if could_be_channel(v) or (array.squeeze().ndim > 1 and not label_of(v.name))
    ]
    if not all(
        isinstance(array, MaybePairs) or array.dtype.kind == "c" for v, array in arrays if v in candidates
    ):
        return ""
    links = {link: v for v in candidates if field in CHANNEL_FIELDS and (link := link_named(v))}
    if links and len(links) == len(candidates):
        return " ".join(links[link].as_option(link) for link in CHANNEL_FIELDS if link in links)
    is_alone = len(candidates) == 1 and not (
        field == "direct" and {"ris", "irs"} & {*words(candidates[0].name)}
    )
    return candidates[0].as_option(field) if is_alone else ""
