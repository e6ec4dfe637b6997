"""Bearer-token authentication, defences against DNS rebinding and cross-site requests, and security headers."""

import ipaddress
import re
import secrets
import socket

from flask import Response, abort, request

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class HttpAuth:
    def __init__(self, host: str, *, is_loopback: bool) -> None:
        self.token = secrets.token_urlsafe(16)
        self._is_loopback = is_loopback
        own = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), *(() if is_loopback else (own, f"{own}.local"))}

    def check_request(self) -> None:
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            abort(403, "this is not a name of the station; use the address that it printed")
        if request.headers.get("Origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            abort(403, "requests from other sites are refused")
        if request.endpoint not in ("page", "static"):
            given = request.headers.get("Authorization", "").encode()
            if not secrets.compare_digest(given, f"Bearer {self.token}".encode()):
                abort(401, "the token is missing or wrong; the station printed it when it started")

    @staticmethod
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this computer, but cannot do that with a number."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_loopback
        except ValueError:
            return name in self._names
