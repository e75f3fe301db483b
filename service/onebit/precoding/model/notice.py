"""A warning, as a sentence for people and as data for programs."""

from typing import Self


class Notice(str):
    """`code` is a stable word, `field` the request's field at fault, and `values` plain JSON values.

    In the text, write a field as its whole dotted path (ofdm.fft_size, csi_error_power): callers put their
    keyword or option in its place. One that is an ordinary word (gains) is renamed only as the first word.
    """

    code: str
    field: str | None
    values: dict[str, object]

    def __new__(cls, text: str, code: str = "warning", field: str | None = None, **values: object) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.field, notice.values = code, field, values
        return notice
