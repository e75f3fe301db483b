"""What the two clients share: connection settings, and turning HTTP answers into results or errors."""

import contextlib
import os
import ssl
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from onebit_client import errors
from onebit_client._http.proxies import find_proxy
from onebit_client.contract.messages import describe_invalid, shorten
from onebit_client.schemas import ProblemDetails

Schema = TypeVar("Schema", bound=BaseModel)
Http = TypeVar("Http")

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_TIMEOUT = 300.0  # a large block at effort "best" takes minutes
CONNECT_TIMEOUT = 5.0  # but a wrong address should fail soon
KEEPALIVE_SECONDS = 60.0  # under the service's own, or a call could go out on a connection being closed
MAX_CONNECTIONS = 100
ID_PREFIX = "py-"
CALL_HEADER = "X-Onebit-Call"  # comes back where a reverse proxy has replaced our X-Request-ID

ERROR_OF_STATUS: dict[int, type[errors.StatusError]] = {
    400: errors.InvalidRequestError,
    401: errors.AuthenticationError,
    403: errors.AuthenticationError,
    404: errors.NotFoundError,
    409: errors.ConflictError,
    410: errors.NotFoundError,
    413: errors.TooLargeError,
    422: errors.InvalidRequestError,
    429: errors.UnavailableError,
    503: errors.UnavailableError,
}


class Route:
    """How the service is reached."""

    def __init__(
        self,
        url: str | None,
        api_key: str | None,
        timeout: float | None,
        verify: bool | str | os.PathLike[str],
        *,
        use_proxy: bool,
    ) -> None:
        self.url = _parse_url(url or os.environ.get("ONEBIT_URL") or DEFAULT_URL)
        api_key = (os.environ.get("ONEBIT_API_KEY", "") if api_key is None else api_key).strip()
        if not (api_key.isascii() and api_key.isprintable()):  # httpx's own complaint would quote the key
            raise errors.OnebitError("The API key may hold only printable ASCII characters.")
        self.headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self.timeout = httpx.Timeout(timeout, connect=min(timeout or CONNECT_TIMEOUT, CONNECT_TIMEOUT))
        self._verify = verify if isinstance(verify, bool) else ssl.create_default_context(cafile=verify)
        self._proxy = find_proxy(self.url) if use_proxy else None

    @property
    def is_plain(self) -> bool:
        return self.url.scheme == "http" and not (self._proxy or self.url.userinfo or self.url.query)

    def open(self, client: Callable[..., Http], transport: Callable[..., object], given: object) -> Http:
        """httpx's blocking or asyncio client, on a `transport` of its own unless one was `given`."""
        limits = httpx.Limits(max_connections=MAX_CONNECTIONS, keepalive_expiry=KEEPALIVE_SECONDS)
        verify = self.url.scheme == "https" and self._verify  # certificates are slow to load
        try:
            chosen = given or transport(verify=verify, limits=limits, proxy=self._proxy and self._proxy.url)
        except (ImportError, ValueError, httpx.InvalidURL) as error:  # whose words may quote a password
            if self._proxy is None:
                raise
            cure = (
                "A SOCKS proxy needs `pip install 'httpx[socks]'`."
                if isinstance(error, ImportError)
                else "Expected a URL that starts with http://, https:// or socks5://."
            )
            raise errors.OnebitError(
                f"The proxy in {self._proxy.source} cannot be used. {cure} {self._way_round}"
            ) from None
        return client(base_url=self.url, headers=self.headers, timeout=self.timeout, transport=chosen)

    @contextlib.contextmanager
    def transport_errors(self) -> Iterator[None]:
        """Raises httpx's failures as this package's."""
        try:
            yield
        except httpx.RequestError as error:
            address = str(self.url.copy_with(userinfo=b""))
            if self._proxy:
                address += f" through the proxy in {self._proxy.source}"
            cause = str(error) or type(error).__name__
            if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError):
                advice = self._way_round if self._proxy else "Is `onebit serve` running there?"
                raise errors.TransportError(f"Cannot connect to {address} ({cause}). {advice}") from error
            if isinstance(error, httpx.TimeoutException):
                message = (
                    f"No answer from {address} in time. Raise the client's timeout, or set time_limit_ms."
                )
                raise errors.RequestTimeoutError(message) from error
            raise errors.TransportError(f"The connection to {address} failed ({cause}).") from error

    def accept(self, response: httpx.Response, request_id: str) -> httpx.Response:
        """The response, unless it answers another request. A gateway's own refusals have IDs of its own."""
        echoed = response.headers.get(CALL_HEADER) or response.headers.get("X-Request-ID")
        if echoed and request_id not in echoed and (response.is_success or echoed.startswith(ID_PREFIX)):
            raise errors.ProtocolError(
                f"The answer is to request {shorten(echoed)}, not to {request_id}, so it was dropped. "
                "Is a `transport` shared between processes, or a cache in the way?"
            )
        if self._proxy:
            response.extensions["advice"] = (
                f" It came through the proxy in {self._proxy.source}. {self._way_round}"
            )
        return response

    @property
    def _way_round(self) -> str:
        return f"To go round the proxy, add {self.url.host} to NO_PROXY."


def new_request_id(headers: dict[str, str]) -> tuple[str, dict[str, str]]:
    """An ID that no other process draws, and the headers with it."""
    request_id = ID_PREFIX + os.urandom(8).hex()
    return request_id, headers | {"X-Request-ID": request_id, CALL_HEADER: request_id}


def json_body(request: BaseModel) -> dict[str, Any]:
    """Keywords for an httpx call. Unset fields stay out, so that an older service accepts the request."""
    content = request.__pydantic_serializer__.to_json(request, exclude_unset=True, exclude_none=True)
    return {"content": content, "headers": {"Content-Type": "application/json"}}


def raise_for_status(response: httpx.Response) -> None:
    if response.is_success:
        return
    try:
        problem = ProblemDetails.model_validate_json(response.content)
        detail, facts = problem.detail, problem.model_dump(include={"code", "field", "values"})
    except ValidationError:  # from a proxy, or from something that is not the service
        said = response.headers.get("Location") or " ".join(response.text.split())
        detail, facts = f"HTTP {response.status_code} {response.reason_phrase}: {shorten(said, 200)}", {}
        detail += response.extensions.get("advice", "")
    wait = response.headers.get("Retry-After", "")
    raise ERROR_OF_STATUS.get(response.status_code, errors.StatusError)(
        detail,
        status=response.status_code,
        retry_after=float(wait) if wait.isdecimal() else None,
        request_id=response.headers.get("X-Request-ID"),
        **facts,
    )


def read_answer(response: httpx.Response, schema: type[Schema]) -> Schema:
    raise_for_status(response)
    try:
        return schema.model_validate_json(response.content)
    except ValidationError as error:
        message = (
            f"The answer to {response.url.path} is not the precoding service's. {describe_invalid(error)}"
        )
        raise errors.ProtocolError(message) from None


def _parse_url(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL):
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
        if parsed.scheme in ("http", "https") and parsed.host:
            return parsed
    raise errors.OnebitError(f"Expected the service's URL, such as {DEFAULT_URL}, got {url!r}.")
