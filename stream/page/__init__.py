"""The live page: static files that use the API. Nothing comes from another host."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starlette.routing import BaseRoute

STATIC = Path(__file__).with_name("static")
# Named here because the system's own table can be wrong, and a browser refuses a script of another type.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Cache-Control": "no-cache",
    # In a frame, another site could lay its own buttons over the page's.
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
}


def routes() -> list[BaseRoute]:
    """`/` and each file under `/static/`."""
    from starlette.requests import Request
    from starlette.responses import FileResponse
    from starlette.routing import Route

    def route(url: str, file: Path) -> Route:
        async def send(_: Request) -> FileResponse:
            return FileResponse(file, headers=HEADERS, media_type=MEDIA_TYPES.get(file.suffix, "text/plain"))

        return Route(url, send)

    index = STATIC / "index.html"
    assets = (file for file in sorted(STATIC.rglob("*")) if file.is_file() and file != index)
    return [route("/", index), *(route(f"/{f.relative_to(STATIC.parent).as_posix()}", f) for f in assets)]
