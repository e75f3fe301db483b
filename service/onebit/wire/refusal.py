"""The one error that the service turns into an HTTP answer."""

from collections.abc import Mapping


class Refusal(Exception):
    """`detail` is for people; `code` is a stable word for programs, where the status is not enough."""

    def __init__(
        self, status: int, detail: str, headers: Mapping[str, str] | None = None, *, code: str | None = None
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.headers = dict(headers or {})
        self.code = code

    def __str__(self) -> str:
        return self.detail


def invalid(detail: str) -> Refusal:
    return Refusal(422, detail)
