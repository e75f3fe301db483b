"""Reading a request's body without holding more than the limit."""

from starlette.requests import ClientDisconnect, Request

from onebit.wire import Refusal


async def read_body(request: Request, max_bytes: int) -> bytes:
    """The content type is not looked at: MATLAB, Octave and curl label JSON as a form unless told."""
    if request.headers.get("content-encoding", "identity").lower() not in ("identity", "utf-8"):
        raise Refusal(415, "Content-Encoding: compressed bodies are not read. Send the JSON as it is.")
    too_large = f"body: it is over the limit max_body_bytes of {max_bytes:,}."
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > max_bytes:
        raise Refusal(413, too_large)
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            if (size := size + len(chunk)) > max_bytes:  # a chunked body declares no length
                raise Refusal(413, too_large)
            chunks.append(chunk)
    except ClientDisconnect:
        raise Refusal(400, "body: the connection closed before all of it came.") from None
    return b"".join(chunks)
