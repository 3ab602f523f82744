"""A plain stand-in for an OpenADR 3 server, which shares no code with the client or the emulator.

It serves the JSON that a test gives it. With a `Specification`, both that and what it is sent are
checked against the schema.
"""

import contextlib
import functools
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import yaml
from openapi_schema_validator import OAS30Validator, oas30_format_checker

SECRET = "s3cret &+/ word"
_FILES = {"3.0": "openadr-3.0.1.yaml", "3.1": "openadr-3.1.0.yaml"}


@functools.cache
class Specification:
    def __init__(self, data, version):
        text = (data / "openadr" / _FILES[version]).read_text(encoding="utf-8")
        self._document = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))

    def check(self, name, content):
        schema = {
            "$ref": f"#/components/schemas/{name}",
            "components": self._document["components"],
        }
        # The schema's own text allows this start, which its format does not.
        content = json.loads(json.dumps(content).replace('"0001-01-01"', '"0001-01-01T00:00:00Z"'))
        OAS30Validator(schema, format_checker=oas30_format_checker).validate(content)

    def check_query(self, path, query):
        known = {p["name"]: p["schema"] for p in self._document["paths"][path]["get"]["parameters"]}
        assert query.keys() <= known.keys()
        assert int(query["limit"][0]) <= known["limit"]["maximum"]


def event(name, kind, *values, start="2026-07-15T16:00:00Z", each="PT30M", units=None, **more):
    """With an interval for each value; a list of them shares one."""
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind, "units": units}
    return {
        "id": name,
        "objectType": "EVENT",
        "createdDateTime": "2026-07-15T12:00:00Z",
        "modificationDateTime": "2026-07-15T12:00:00Z",
        "programID": "44",
        "payloadDescriptors": [descriptor] if units else None,
        "intervalPeriod": {"start": start, "duration": each},
        "intervals": [
            {"id": 10 + n, "payloads": [{"type": kind, "values": v if type(v) is list else [v]}]}
            for n, v in enumerate(values)
        ],
    } | more


class Vtn:
    """`faults` maps a path to a function that answers in its place."""

    def __init__(self, version="3.1", specification=None):
        self.version, self._specification = version, specification
        self.events, self.reports, self.programs, self.faults = [], [], {}, {}
        self.tokens, self.forms, self.queries = set(), [], []
        self.port, self.page, self.token_keys, self.tls = 0, 50, {}, None
        self.stopping = threading.Event()

    @property
    def url(self):
        return f"http{'s' if self.tls else ''}://127.0.0.1:{self.port}/openadr3"

    def serve(self, *events):
        for content in events if self._specification else ():
            self._specification.check("event", content)
        self.events = list(events)

    def start(self):
        """Again at the same port, but knowing no token."""
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        self._server.vtn, self.port = self, self._server.server_port
        if self.tls:
            self._server.socket = self.tls.wrap_socket(self._server.socket, server_side=True)
        self.tokens.clear()
        self.stopping.clear()
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.stopping.set()
        self._server.shutdown()
        self._server.server_close()

    def check_what_was_sent(self):
        if specification := self._specification:
            for report in self.reports:
                specification.check("report" if self.version == "3.0" else "reportRequest", report)
            for form in self.forms:
                specification.check("clientCredentialRequest", form)
            for query in self.queries:
                specification.check_query("/events", query)

    def answer(self, method, path, query, headers, body):
        token_path = "/auth/token" if self.version == "3.0" else "/oauth/elsewhere"
        if (method, path, self.version) == ("GET", "/auth/server", "3.1"):
            return 200, {"tokenURL": self.url + token_path}
        if (method, path) == ("POST", token_path):
            return self._log_in(headers, body)
        if path.startswith("/auth/"):
            return 404, {"title": "Not Found", "status": 404}
        if headers.get("Authorization", "").removeprefix("Bearer ") not in self.tokens:
            return 403 if self.version == "3.0" else 401, {"title": "Forbidden"}
        if (method, path) == ("GET", "/events"):
            return 200, self._page(query)
        if (method, path) == ("POST", "/reports"):
            self.reports.append(json.loads(body))
            return 201, self.reports[-1] | {"id": str(len(self.reports))}
        program = self.programs.get(path.removeprefix("/programs/"))
        return (200, program) if program else (404, {"title": "Not Found", "status": 404})

    def _log_in(self, headers, body):
        assert headers["Content-Type"] == "application/x-www-form-urlencoded"
        self.forms.append(form := {key: v[0] for key, v in parse_qs(body.decode()).items()})
        if (form["client_id"], form["client_secret"]) != ("pilot", SECRET):
            return 400, {"error": "invalid_client", "error_description": form["client_secret"]}
        self.tokens.add(token := f"token-{len(self.forms)}")
        return 200, {"access_token": token, "token_type": "Bearer"} | self.token_keys

    def _page(self, query):
        """3.1 hides an event's targets, and the event, from a request that does not name them."""
        self.queries.append(query)
        found, asked = [], query.get("targets", [])
        for content in self.events:
            fields = content if isinstance(content, dict) else {}
            if query.get("programID", [fields.get("programID")]) != [fields.get("programID")]:
                continue
            if self.version == "3.0" or not (asked or fields.get("targets")):
                found.append(content)
            elif shown := [name for name in fields.get("targets") or [] if name in asked]:
                found.append(content | {"targets": shown})
        skip = int(query["skip"][0])
        return found[skip : skip + min(int(query["limit"][0]), self.page)]


class _Handler(BaseHTTPRequestHandler):
    def _handle(self):
        vtn, url = self.server.vtn, urlsplit(self.path)
        path = url.path.removeprefix("/openadr3")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with contextlib.suppress(ConnectionError):
            answer = vtn.faults[path](self) if path in vtn.faults else None
            status, content = answer or vtn.answer(
                self.command, path, parse_qs(url.query), self.headers, body
            )
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

    do_GET = do_POST = _handle  # noqa: N815

    def log_message(self, *arguments):
        pass
