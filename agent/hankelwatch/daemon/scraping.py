"""Reads the agent's figures at the moment of a scrape."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hankelwatch import __version__
from hankelwatch.daemon.catalogue import METRICS
from hankelwatch.daemon.engine import Engine
from hankelwatch.daemon.health import PROBLEMS
from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.daemon.tally import PEAK_SECONDS
from hankelwatch.pipeline import STATES
from hankelwatch.store.alert_store import AlertStore
from hankelwatch.store.payloads import KINDS, first_suspect

MAX_SUSPECTS = 5
"""Series per monitor for the suspects of an alert."""

Series = tuple[str, tuple[str, ...], float | None]
"""A name in the catalogue, its label values, and the value if there is one."""


class _Catalogued(Collector):
    def __init__(self, read: Callable[[float], Iterator[Series]]) -> None:
        self._read = read
        self._last_scrape = -math.inf

    def collect(self) -> Iterator[Metric]:
        now = time.monotonic()
        # A second more, for a peak that was being noted during the last scrape.
        since, self._last_scrape = min(now - PEAK_SECONDS, self._last_scrape - 1.0), now
        found: dict[str, list[Series]] = defaultdict(list)
        for series in self._read(since):
            found[series[0]].append(series)
        # One family at a time: the library's samples take several times the memory of these.
        for key, metric in METRICS.items():
            kind = CounterMetricFamily if metric.type == "counter" else GaugeMetricFamily
            family = kind(metric.name, metric.meaning, labels=metric.labels)
            for _, labels, value in found.pop(key, ()):
                if value is not None and math.isfinite(value):
                    family.add_metric(labels, value)
            yield family


def build_registry(read: Callable[[float], Iterator[Series]]) -> CollectorRegistry:
    """Return a registry of the agent's own, so that two agents can share a process.

    `read` is given the time, on the monotonic clock, from which peaks count.
    """
    registry = CollectorRegistry()
    registry.register(_Catalogued(read))
    ProcessCollector(registry=registry)
    return registry


def agent_series(engine: Engine, since: float) -> Iterator[Series]:
    health, router, store, config = engine.health, engine.router, engine.store, engine.config
    yield "build_info", (__version__, config.name), 1
    causes = health.causes()
    for cause in PROBLEMS:
        yield "broker_problem", (cause,), cause in causes
    for reason, count in router.rejected.items():
        yield "messages_rejected_total", (reason,), count
    for result, count in store.notifications.results.items():
        yield "notifications_total", (result,), count
    for key, value in {
        "ready": not health.obstacles(),
        "config_reload_ok": health.reload_ok,
        "storage_ok": engine.state.problem is None,
        "broker_connected": engine.announcer.link.connected,
        "broker_disconnects_total": health.disconnects,
        "messages_total": router.messages,
        "messages_dropped_total": health.dropped,
        "outbox_alerts": len(store.outbox),
        "outbox_dropped_total": store.outbox.dropped,
        "publishes_refused_total": engine.announcer.refusals,
        "recording_bytes": engine.recorder.bytes,
        "recording_ok": engine.recorder.problem is None,
        "notifications_pending": len(store.notifications),
    }.items():
        yield key, (), value
    supervisors = list(engine.roster.supervisors.values())
    yield from monitor_series(supervisors, store, config.max_metric_sensors, since)


def monitor_series(
    supervisors: list[Supervisor], store: AlertStore, max_sensors: int, since: float
) -> Iterator[Series]:
    """Yield every monitor's series, with those of at most `max_sensors` sensors among them."""
    each = _fair_share([len(supervisor.status.sensors) for supervisor in supervisors], max_sensors)
    for supervisor in supervisors:
        yield from _of_monitor(supervisor, since)
        yield from _of_alerts(supervisor, store)
        yield from _of_sensors(supervisor, each)


def _fair_share(sizes: list[int], budget: int) -> int:
    """Return the most that each monitor may have, where small ones leave the rest to others."""
    for index, size in enumerate(sorted(sizes)):
        share = budget // (len(sizes) - index)
        if size > share:
            return share
        budget -= size
    return max(sizes, default=0)


def _of_monitor(supervisor: Supervisor, since: float) -> Iterator[Series]:
    name, status, tally = supervisor.name, supervisor.status, supervisor.tally
    learning, has_model = status.learning, bool(supervisor.monitor.model)
    for state in STATES:
        yield "state", (name, state), state == status.state
    for reason, count in tally.drops.items():
        yield "readings_dropped_total", (name, reason), count
    for suspect in status.suspects[:MAX_SUSPECTS]:
        yield "suspect_share", (name, suspect.sensor), suspect.share
    peak, labels = tally.peak(since), (name,)
    for key, value in {
        "score": status.score,
        "score_peak": status.score if peak is None else peak,
        "samples_total": tally.samples,
        "last_reading_timestamp_seconds": tally.last_reading,
        "monitor_errors_total": tally.errors,
        "learning_progress_ratio": learning.progress if learning else has_model,
        "learning_samples": learning.samples if learning else None,
        "learning_informative": learning.still_informative if learning else None,
        "model_warnings": len(status.warnings),
        "drift_ratio": status.drift,
        "coverage_ratio": status.coverage,
        "lag_seconds": status.lag,
        "off": status.off,
        "provisional": status.provisional,
        "commissioning_progress_ratio": status.commissioning,
        "blunt_sensors": len(status.blunt),
        "sensors": len(status.sensors),
        "silent_sensors": len(status.silent),
        "unknown_sensors": len(status.unknown),
    }.items():
        yield key, labels, value


def _of_alerts(supervisor: Supervisor, store: AlertStore) -> Iterator[Series]:
    name, tally = supervisor.name, supervisor.tally
    shelved = store.shelves.get(name) is not None
    yield "shelved", (name,), shelved
    for kind in KINDS:
        yield "alerts_total", (name, kind), tally.alerts[kind]
        yield "alert_standing", (name, kind), store.history.standing(name, kind) is not None
    for suspect in tally.recent_attacks:
        yield "recent_attack", (name, suspect), 1
    if blind := store.history.standing(name, "blind"):
        yield "alert_info", (name, "blind", blind["id"], first_suspect(blind), _word(shelved)), 1
    newest, listed = store.history.last_raised(name, "attack"), store.recent.listed(name)
    for each in listed:
        quiet = _word(shelved or each.cleared_while_shelved)
        yield "alert_info", (name, "attack", each.id, each.suspect, quiet), 1
    if listed and newest:
        for named in newest["suspects"][:MAX_SUSPECTS]:
            for field in ("share", "observed", "expected"):
                yield f"alert_suspect_{field}", (name, newest["id"], named["sensor"]), named[field]


def _word(flag: bool) -> str:
    return "true" if flag else "false"


def _of_sensors(supervisor: Supervisor, most: int) -> Iterator[Series]:
    name, status = supervisor.name, supervisor.status
    silent, blunt = set(status.silent), set(status.blunt)
    first = {suspect.sensor for suspect in status.suspects[:MAX_SUSPECTS]}
    first.update(supervisor.tally.recent_attacks)
    order = sorted(
        enumerate(status.sensors),
        key=lambda each: (each[1] not in first, each[1] not in silent, each[1] not in blunt),
    )
    for index, sensor in order[:most]:
        if sensor in blunt:
            yield "sensor_blunt", (name, sensor), 1
        if sensor in silent:
            yield "sensor_silent", (name, sensor), 1
        elif status.observed:
            yield "sensor_observed", (name, sensor), status.observed[index]
            yield "sensor_expected", (name, sensor), status.expected[index]
