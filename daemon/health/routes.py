"""What is served over HTTP. None of it changes anything."""

import math
from collections.abc import Mapping
from functools import lru_cache
from importlib.resources import files

import msgspec

from towerd.daemon.health.history import history
from towerd.daemon.health.http import Response, Route
from towerd.daemon.health.monitor import Monitor
from towerd.daemon.health.overview import overview

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page/page.css": ("page.css", "text/css"),
    "/page/page.js": ("page.js", "text/javascript"),
    "/page/parts.js": ("parts.js", "text/javascript"),
    "/page/sections.js": ("sections.js", "text/javascript"),
    "/page/charts.js": ("charts.js", "text/javascript"),
}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def routes(monitor: Monitor) -> dict[str, Route]:
    """Answers are kept until they change, so that many clients cost little more than one."""

    @lru_cache(1)
    def metrics(_looked_at_s: float) -> Response:
        return Response(monitor.sheet.exposition(), _METRICS_TYPE)

    @lru_cache(1)
    def status(_looked_at_s: float) -> Response:
        return _json(overview(monitor))

    @lru_cache(1)
    def past(_version: int) -> Response:
        return _json(history(monitor.stored, monitor.station.site.utc_offset_h))

    def live(query: Mapping[str, str]) -> Response:
        try:
            since_s = float(query.get("since", ""))
        except ValueError:
            since_s = -math.inf
        traces, until_s = monitor.live.traces(monitor.now_s, since_s)
        news = {"until": until_s, "history": monitor.stored.version, "traces": traces}
        return _json({"status": overview(monitor), **news})

    return {
        **{path: _file(*kind) for path, kind in _PAGE.items()},
        "/metrics": lambda _: metrics(monitor.now_s),
        "/status.json": lambda _: status(monitor.now_s),
        "/page/history.json": lambda _: past(monitor.stored.version),
        "/page/live.json": live,
    }


def _file(name: str, content_type: str) -> Route:
    content = files("towerd.daemon.health.page").joinpath(name).read_bytes()
    response = Response(content, f"{content_type}; charset=utf-8")
    return lambda _: response


def _json(content: object) -> Response:
    return Response(msgspec.json.encode(content), "application/json")
