"""Every error as RFC 9457 problem+json."""

import json
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from onebit.wire import Refusal
from onebit_client.contract.messages import shorten, show

MEDIA_TYPE = "application/problem+json"
MAX_BYTES = 4000
MAX_DETAIL_CHARACTERS = 1500


def problem_response(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    return refusal_response(Refusal(status, detail, headers))


def refusal_response(refusal: Refusal) -> Response:
    status, detail, headers = refusal.status, refusal.detail, refusal.headers
    problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    problem |= {"code": refusal.code, "field": refusal.field, "values": refusal.values}
    length = MAX_DETAIL_CHARACTERS
    # Escaped, one character can take twelve bytes.
    while len(content := json.dumps(problem | {"detail": shorten(detail, length)})) > MAX_BYTES:
        length //= 2
    return Response(content, status, headers, MEDIA_TYPE)


def unavailable(detail: str, seconds: int = 1) -> Refusal:
    return Refusal(status=503, detail=detail, headers={"Retry-After": str(seconds)})


def failure_response() -> Response:
    """The error is raised again after this is sent, so its traceback is logged and the connection closed."""
    detail = "The service failed on this request. Its log has the cause."
    return problem_response(500, detail, {"Connection": "close"})


def install(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(request: Request, error: Refusal) -> Response:
        return refusal_response(error)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        path = show(request.scope["path"])
        detail = str(error.detail)
        if error.status_code == 404:
            detail = f"There is no route {path}. /docs lists the routes."
        elif error.status_code == 405 and error.headers:
            detail = f"{path} takes {error.headers.get('Allow')}, not {shorten(request.method)}."
        return problem_response(error.status_code, detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(request: Request, error: RequestValidationError) -> Response:
        faults = [f"{f['loc'][-1]}: {f['msg']}, got {show(f.get('input'))}." for f in error.errors()]
        return problem_response(422, " ".join(faults))

    @app.exception_handler(Exception)
    async def failed(request: Request, error: Exception) -> Response:
        return failure_response()
