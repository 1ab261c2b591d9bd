"""The workbench's server. It answers only on this machine, to its own page, with the token of its start-up address."""

import asyncio
import contextlib
import json
import logging
import secrets
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web

from fem import ceilings
from fem.case.files import examples
from fem.errors import InputError
from fem.geometry.formats.read import is_geometry
from fem.output.page.page import script, style
from fem.workbench.folder import Conflict, Folder
from fem.workbench.worker import Worker

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = "server.js", "editor.js", "photograph.js", "faces.js", "workbench.js"
_PICTURES, _TABLES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"), (".csv", ".tsv", ".txt", ".xlsx")
_REQUEST_BYTES = 4 * ceilings.CASE_BYTES
_JOBS = "solve|fit|photograph|measure|faces"


@dataclass(frozen=True)
class Bench:
    """`first` says what the page opens: {"name": a case in the folder} or {"example": its name}."""

    folder: Folder
    first: dict[str, str]
    token: str
    port: int
    worker: Worker


@web.stream_request_body  # so that a request is refused before its body is read
class _Guarded(web.RequestHandler):
    most_bytes = _REQUEST_BYTES

    def initialize(self, bench: Bench) -> None:
        self.bench, self._chunks = bench, list[bytes]()

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")
        self.clear_header("Server")

    def given_token(self) -> str:
        return self.request.headers.get("X-Coatfem-Token", "")

    def prepare(self) -> None:
        headers, hosts = self.request.headers, [f"{own}:{self.bench.port}" for own in ("127.0.0.1", "localhost")]
        if headers.get("Host") not in hosts or headers.get("Origin", own := f"http://{headers['Host']}") != own:
            self.refuse(403, "the workbench answers only its own page")
        elif not secrets.compare_digest(self.given_token().encode(), self.bench.token.encode()):
            self.refuse(403, "open the whole address that coatfem serve printed, with its token")
        elif headers.get("Content-Length", "").isdecimal() and int(headers["Content-Length"]) > self.most_bytes:
            self.refuse(413, f"this is larger than the limit of {self.most_bytes / 1e6:g} MB; copy it into the folder")
        else:
            self.request.connection.set_max_body_size(self.most_bytes)  # type: ignore[union-attr]

    def data_received(self, chunk: bytes) -> None:
        self._chunks.append(chunk)

    def refuse(self, status: int, message: str) -> None:
        self.set_status(status)
        self.finish({"error": message})

    def write_error(self, status_code: int, **options: Any) -> None:
        error = options.get("exc_info", (None, None))[1]
        if isinstance(error, PermissionError) and not error.errno:
            self.refuse(403, str(error))
        elif isinstance(error, InputError):
            self.refuse(409 if isinstance(error, Conflict) else 400, str(error))
        elif isinstance(error, OSError):
            self.refuse(500, f"cannot write in {self.bench.folder.root} ({error.strerror}); nothing was changed")
        else:
            self.refuse(status_code if status_code < 500 else 400, "the workbench does not understand this request")

    def body(self) -> bytes:
        return b"".join(self._chunks)

    def document(self) -> dict[str, Any]:
        return dict(json.loads(self.body()))


class _Unknown(_Guarded):
    def get(self) -> None:
        self.refuse(404, "there is nothing at this address")

    post = put = get


class _Page(_Guarded):
    def given_token(self) -> str:
        return self.get_query_argument("token", "")

    def get(self) -> None:
        nonce, parts = secrets.token_urlsafe(), [(_ASSETS / own).read_text("utf-8") for own in _SCRIPTS]
        self.set_header(
            "Content-Security-Policy",
            f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data: blob:; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
        )
        self.write((_ASSETS / "workbench.html").read_text("utf-8"))
        self.write(f"<style>\n{style()}{(_ASSETS / 'workbench.css').read_text('utf-8')}</style>\n")
        self.write("\n".join([f'<script nonce="{nonce}">', script(), *parts, "</script>"]))


class _Listing(_Guarded):
    def get(self) -> None:
        titles = {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in examples().items()}
        folder = self.bench.folder
        self.write({"folder": str(folder.root), "cases": folder.cases(), "examples": titles, "first": self.bench.first})


class _Open(_Guarded):
    def post(self) -> None:
        request, folder = self.document(), self.bench.folder
        self.write(
            folder.example(str(request["example"])) if "example" in request else folder.open(str(request["name"]))
        )


class _Stamps(_Guarded):
    def post(self) -> None:
        self.write({"stamps": self.bench.folder.stamps([str(own) for own in self.document()["names"]])})


class _Save(_Guarded):
    def post(self) -> None:
        request = self.document()
        if not isinstance(text := request["text"], str) or len(text.encode("utf-8", "replace")) > ceilings.CASE_BYTES:
            raise InputError(
                f"a case is a text of at most {ceilings.CASE_BYTES / 1e6:g} MB; move its tables into files"
            )
        self.write({"version": self.bench.folder.save(str(request["name"]), text, request["version"])})


class _Upload(_Guarded):
    most_bytes = ceilings.UPLOAD_BYTES

    def post(self) -> None:
        path = self.bench.folder.path(name := self.get_query_argument("name"))
        kinds = {"picture": path.suffix.lower() in _PICTURES, "table": path.suffix.lower() in _TABLES}
        kind = next((own for own, fits in (kinds | {"mesh": is_geometry(path)}).items() if fits), None)
        if not kind:
            raise InputError(f"{name}: drop in a picture, a mesh, a drawing or a table; this is none of those")
        self.write({"file": self.bench.folder.add(name, self.body()), "kind": kind})


class _Job(_Guarded):
    """Answers in lines of JSON as the job goes on. A page cancels a job by hanging up."""

    _task: "asyncio.Task[None] | None" = None

    def _tell(self, answer: dict[str, Any]) -> None:
        self.write(json.dumps(answer) + "\n")
        self.flush().add_done_callback(lambda sent: sent.cancelled() or sent.exception())

    async def post(self, name: str) -> None:
        self.set_header("Content-Type", "application/x-ndjson")
        self._task = asyncio.create_task(self.bench.worker.run(name, self.document(), self._tell))
        with contextlib.suppress(asyncio.CancelledError):
            await self._task

    def on_connection_close(self) -> None:
        super().on_connection_close()
        if self._task:
            self._task.cancel()


async def serve(root: Path, first: dict[str, str], port: int, started: Callable[[str], None]) -> None:
    """Until it is cancelled. `started` is given the address."""
    logging.getLogger("tornado").setLevel(
        logging.CRITICAL
    )  # each refusal is told to the page, and a log would hold the token
    try:
        sockets = netutil.bind_sockets(port, "127.0.0.1")
    except (OSError, OverflowError) as error:
        raise InputError(f"--port {port}: cannot listen there ({error}); leave it out to get a free one") from None
    bench = Bench(
        Folder(root.resolve()), first, secrets.token_urlsafe(24), sockets[0].getsockname()[1], Worker(root.resolve())
    )
    routes = {"/": _Page, "/listing": _Listing, "/open": _Open, "/save": _Save, "/upload": _Upload}
    routes |= {"/stamps": _Stamps, f"/({_JOBS})": _Job}
    rules: list[Any] = [(path, handler, {"bench": bench}) for path, handler in (routes | {".*": _Unknown}).items()]
    server = httpserver.HTTPServer(web.Application(rules), max_body_size=_REQUEST_BYTES)
    try:
        server.add_sockets(sockets)
        started(f"http://127.0.0.1:{bench.port}/?token={bench.token}")
        await asyncio.Event().wait()
    finally:
        server.stop()
        bench.worker.close()
