"""OpenLEADR's client, made to answer each event by itself, to report at any rate, to pass on the
operator's cancellations, and to notice when it is cut off."""

import asyncio
import logging
import ssl
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from openleadr import OpenADRClient

from controller.grid.access import http_session
from controller.grid.v2.answers import Answers
from device_drivers.link import Notice

_MOST_MISSED = 3
Reply = tuple[str | None, dict[str, Any]]


class Complaints(logging.Handler):
    """Keeps OpenLEADR's last complaint for an alarm, as it would repeat it at every poll."""

    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.last = str(record.msg).partition(" with data ")[0][:200]
        logging.getLogger(__name__).debug("OpenLEADR: %s", self.last)


class Client(OpenADRClient):  # type: ignore[misc]
    """`lost` says why it must register again. It has `polled` once the server has answered."""

    answers: Answers
    tls: ssl.SSLContext
    notify: Callable[[Notice], None]
    client_session: Any
    lost, polled, _missed = "", False, 0

    async def poll(self) -> Reply:
        kind, content = await super().poll()
        code = _code_of(content)
        self._missed = self._missed + 1 if kind is None else 0
        if self._missed >= _MOST_MISSED:
            self.lost = "it does not answer"
        elif code != 200:
            self.lost = f"it answers polls with {code}"
        elif kind == "oadrCancelPartyRegistration":
            await self.on_cancel_party_registration(content)
            self.lost = "" if self.registration_id else "it has cancelled our registration"
        elif kind == "oadrDistributeEvent":
            await self._respond(content)
        self.polled |= kind is not None and not self.lost
        if kind and not self.lost:
            await self._send_opt_outs()
        mine = self.lost or kind in ("oadrDistributeEvent", "oadrCancelPartyRegistration")
        return (None, {}) if mine else (kind, content)

    async def sync_events(self) -> None:
        """A server that has no events may answer with a plain response."""
        kind, content = await self.request_event()
        if kind and _code_of(content) == 200:
            await self._respond(content)

    async def create_report(self, response_payload: dict[str, Any]) -> None:
        """OpenLEADR samples by a cron table, in which 90 s is a minute; fails on a report that has
        room for only one sample; and keeps quiet about a request that it cannot meet."""
        known = len(self.report_requests)
        await super().create_report(response_payload)
        for request in self.report_requests[known:]:
            every, request["r_ids"] = request["granularity"], list(dict.fromkeys(request["r_ids"]))
            if request["job"] and every:
                request["job"].reschedule("interval", seconds=every.total_seconds())
                if request["report_back_duration"] < 2 * every:
                    request["report_back_duration"] = every
        met = sum(bool(request["r_ids"]) for request in self.report_requests[known:])
        if met < len(response_payload["report_requests"]):
            offered = "real power, every 1 s to 24 h"
            self.notify(Notice("openadr", "reports", f"none are sent: we offer only {offered}"))
        else:
            self.notify(Notice("openadr", "reports", "are sent", active=False))

    async def _send_opt_outs(self) -> None:
        """Each is sent at every poll until the server has confirmed it."""
        await asyncio.to_thread(self.answers.heed_operator)
        for event_id, version in [*self.answers.opt_outs_owed.items()]:
            message = self._create_message(
                "oadrCreateOpt",
                opt_id=uuid.uuid4().hex,
                opt_type="optOut",
                opt_reason="notParticipating",
                ven_id=self.ven_id,
                created_date_time=datetime.now(UTC),
                request_id=uuid.uuid4().hex,
                event_id=event_id,
                modification_number=version,
                targets=[{"ven_id": self.ven_id}],
            )
            kind, content = await self._perform_request("EiOpt", message)
            is_confirmed = kind == "oadrCreatedOpt" and _code_of(content) == 200
            self.answers.note_opt_out(event_id, settled=is_confirmed)

    async def _ensure_client_session(self) -> None:
        """OpenLEADR's own needs a certificate, its key and an authority, or uses none of them."""
        if not self.client_session:
            headers = {"content-type": "application/xml"}
            self.client_session = http_session(self.vtn_url, self.tls, headers)

    async def _perform_request(self, service: str, message: str) -> Reply:
        return await super()._perform_request(service, message) or (None, {})

    async def _respond(self, content: dict[str, Any]) -> None:
        events, request = content.get("events") or [], {"request_id": content.get("request_id")}
        answers = await asyncio.to_thread(self.answers.to, events, self.ven_id)
        responses = [
            _status(code)
            | request
            | {key: event["event_descriptor"][key] for key in ("event_id", "modification_number")}
            | {"opt_type": choice}
            for event, (choice, code) in zip(events, answers, strict=True)
            if event.get("response_required") == "always"
            and event["event_descriptor"]["event_status"] != "completed"
        ]
        if responses:
            message = self._create_message(
                "oadrCreatedEvent",
                response=_status(200) | request,
                event_responses=responses,
                ven_id=self.ven_id,
            )
            await self._perform_request("EiEvent", message)


def _code_of(content: dict[str, Any]) -> Any:
    return (content.get("response") or {}).get("response_code", 200)


def _status(code: int) -> dict[str, Any]:
    return {"response_code": code, "response_description": "OK" if code == 200 else "ERROR"}
