"""What a key's name says: sensor, timestamp, quality mark, device id, or part of the envelope."""

import re
from enum import Enum, auto
from functools import lru_cache

from hankelwatch.decode.bounds import MAX_NAME_LENGTH
from hankelwatch.timestamps import parse_time


class Kind(Enum):
    SENSOR = auto()
    HOUSEKEEPING = auto()
    """No sensor, unless the user or a model names it."""
    PERHAPS_TIME = auto()
    """Such as "T" or "cycle_time": a sensor, unless it holds a date."""
    PERHAPS_ID = auto()
    """Such as "seq" or "FAN_ID": a sensor only if it is written with a decimal point."""
    PERHAPS_LABEL = auto()
    """Such as "name" or "device" in an object: a sensor, unless it holds text."""
    PERHAPS_ENVELOPE = auto()
    """Such as "gateway" or "meta": a sensor only if it holds a plain number."""


class Identity(Enum):
    """How surely a field tells apart the devices that share a topic or a table."""

    CERTAIN = auto()
    """Such as "device_id"."""
    LIKELY = auto()
    """Such as "id", which may as well number the messages. It is believed if its values recur."""


def words(*lines: str) -> tuple[str, ...]:
    """Split lines of names, which are given as `plain` spells them."""
    return tuple(" ".join(lines).split())


# Clocks are in order of preference.
_CERTAIN_CLOCKS = words(
    "sourcetimestamp timestamp timestampms timestampus timestampns timestamputc",
    "datetime time lastseen servertimestamp",
)
_LIKELY_CLOCKS = words(
    "ts t tsms timems timeutc utc epoch epochms unixtime unixtimestamp sampletime eventtime",
    "devicetime measuredat observedat recordedat createdat date",
    "receivedat reportedat publishedat rxtime receivedtime gatewaytime networkservertime",
)
_CLOCKS = {name: rank for rank, name in enumerate(_CERTAIN_CLOCKS + _LIKELY_CLOCKS)}
LORAWAN = frozenset(
    words(
        "deveui devaddr appeui joineui fcnt fcntup fcntdn fcntdown fport frmpayload rxinfo txinfo",
        "rxmetadata hotspots lorasnr spreadingfactor spreadfactor spfact codingrate coderate",
        "consumedairtime tmst rfch datr codr lsnr lrrrssi lrrsnr lrrs lrcid lrrid devlrrcnt",
        "payloadhex payloadraw rawpayload gweui gatewayeui gws lorawan",
        "counterup counterdown wirelessdeviceid wirelessmetadata rxpk",
    )
)
"""Keys that only the envelope of a LoRaWAN uplink has."""
_LINK = words(
    "ssid bssid rssi wifi wifirssi wifisignal snr lqi linkquality firmware fwversion",
    "uptime uptimes uptimems uptimesec uptimeseconds millis heap freeheap heapfree",
    "rssis rssidbm snrdb channelrssi signalrssi rsrp rsrq sinr csq signalstrength signalquality",
    "txpower airtime datarate adr hops hopcount hopsaway mic crc checksum qos retain",
    "imei imsi iccid",
    "batteryok batterylow bootcount framecounter packetcounter reconnects",
    "framecount packetcount retries retrycount hopstart hoplimit signaldbm wifistrength",
    "qc qual qualitycode qualityflag",
)
# Only its place tells "time" as a clock from "time" as a duration, as in `cycle.time`.
_HOUSEKEEPING = {*_CERTAIN_CLOCKS, *_LINK, *LORAWAN} - {"time"}
_ENVELOPES = words(
    "gateway gateways gw radio modem lora meta metadata receptions",
    "deviceinfo enddeviceids",
)
_UPLINK_WRAPPERS = words("uplinkmessage deveuiuplink")
DECODED = words(
    "decodedpayload payloadfields object objectjson decodeddata payloaddecoded decoded",
    "payloadjson payload data values fields measurements readings sensors telemetry",
)
"""Where a LoRaWAN server puts what the device's codec gave, the surest first."""
HOLDERS = frozenset(words("deviceinfo enddeviceids device meta metadata header tags"))
"""Objects that speak for the whole message: they may hold its device's id, and its time."""
_TIME_ENDINGS = words(
    "time timestamp stamp ts at date epoch utc created updated modified seen ms us ns"
)
_ID_ENDINGS = words("id seq sequence serial")
ADDRESSES = words("channel address addr slave slaveaddress from sender")
_IDS = ADDRESSES + words(
    "seqno seqnr seqnum sequenceno sequencenumber serialno serialnumber sn ip eui",
    "msgid messageid deviceid sensorid nodeid msgcount messagecount uuid guid mac",
    "msgno msgnum messageno messagenumber device devid",
    "unit units uom tempunit pressureunit datatype version schema",
)
DEVICE_IDS = words(
    "deviceid devid devicename device deveui mac macaddress serialnumber serialno hardwareserial",
    "machineid assetid meterid stationid imei wirelessdeviceid",
)
"""Names of certain identities, the most readable first. So are `PART_IDS`."""
PART_IDS = words("sensorid slaveid")
_LIKELY_IDS = ADDRESSES + words(
    "id name eui sn serial ip host src source node sensor tag machine asset station meter",
    "room location zone line site topic",
)
_PASSING = re.compile(
    "msg|message|event|request|req|trace|span|correlation|dedup|session|packet|frame|transaction"
    "|record|sample|batch|lot|order|job|part|product|recipe|program|operator|user|gateway|gw"
)
"""What has an id or a name, and is no device: it changes while the sensors stay the same."""
QUALITY_KEYS = words("quality q qc qual qualitycode qualityflag")
STATUS_KEYS = words("statuscode status")
_ROW_NUMBERS = words("record recordno recordnumber recno")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_LONGEST_WORD = 12
_PUNCTUATION = re.compile(r"[\W_]+")
DATES = (1e9, 4.2e9)
"""Seconds, from 2001 to 2103: a number in this span, under a name like a time's, is a date."""


def plain(key: str) -> str:
    """Return a key without its case and punctuation, so that "Time_Stamp" is "timestamp"."""
    return (key if key.isalnum() else _PUNCTUATION.sub("", key[:MAX_NAME_LENGTH])).lower()


@lru_cache(maxsize=4096)
def kind_of(key: str) -> Kind:
    """Judge a key by its name alone."""
    name = plain(key)
    last_word = _last_word(key) if name.endswith(_TIME_ENDINGS + _ID_ENDINGS) else ""
    if name in _HOUSEKEEPING or key == "ts":
        return Kind.HOUSEKEEPING
    if name in _CLOCKS or last_word in _TIME_ENDINGS:
        return Kind.PERHAPS_TIME
    if name in _IDS or last_word in _ID_ENDINGS:
        return Kind.PERHAPS_ID
    return Kind.PERHAPS_ENVELOPE if name in _ENVELOPES else Kind.SENSOR


@lru_cache(maxsize=4096)
def identity_of(key: str) -> Identity | None:
    """Judge whether a key names the device that took the readings beside it."""
    name = plain(key)
    if name in DEVICE_IDS or name in PART_IDS:
        return Identity.CERTAIN
    suffixed = name.endswith(("id", "name")) and _last_word(key) in ("id", "name")
    return Identity.LIKELY if name in _LIKELY_IDS or (suffixed and not is_passing(key)) else None


def is_passing(key: str) -> bool:
    """Whether a key is about a message, a batch or the like, and so cannot name a device."""
    return _PASSING.match(plain(key)) is not None


def is_housekeeping(kind: Kind, value: object) -> bool:
    """Judge a key by its kind and, where that leaves doubt, by its value."""
    if kind is Kind.PERHAPS_TIME:
        seconds = parse_time(value)
        return seconds is not None and DATES[0] < seconds < DATES[1]
    if kind is Kind.PERHAPS_ID:
        return value is None or type(value) is int or type(value) is str
    if kind is Kind.PERHAPS_ENVELOPE:
        return not isinstance(value, int | float)
    return kind is Kind.HOUSEKEEPING or (kind is Kind.PERHAPS_LABEL and type(value) is str)


def is_housekeeping_tag(name: str, value: object) -> bool:
    """Judge a tag such as "Line1.Press.BatchId" by the last part of its name."""
    return is_housekeeping(_kind_of_tag(name[-MAX_NAME_LENGTH:]), value)


def is_envelope(path: str) -> bool:
    """Whether a column, or a path into JSON, is by its name alone about the link or the record."""
    *above, key = path.split(".")
    parents = [plain(each) for each in above]
    in_uplink = any(each in _UPLINK_WRAPPERS for each in parents)
    return (
        kind_of(key) is Kind.HOUSEKEEPING
        or plain(key) in (*_ROW_NUMBERS, "seq", "seqno", "seqnum", "sequencenumber")
        or any(each in _ENVELOPES or each in _HOUSEKEEPING for each in parents)
        or (in_uplink and not any(each in DECODED for each in parents))
    )


def is_quality_key(key: str) -> bool:
    """Whether a key may hold the quality of the readings beside it."""
    return key != "Q" and plain(key) in QUALITY_KEYS + STATUS_KEYS


def clock_rank(key: str) -> int | None:
    """How well a key names the time of the readings beside it: 0 is best, None not at all."""
    return _CLOCKS.get(plain(key))


def last_part(path: str) -> str:
    """Return what follows the last ".", "/" or ":" of a name."""
    return path.replace(".", "/").replace(":", "/").rpartition("/")[2]


def _last_word(key: str) -> str:
    return "".join(_WORD.findall(key[-_LONGEST_WORD:])[-1:]).lower()


@lru_cache(maxsize=16384)
def _kind_of_tag(name: str) -> Kind:
    return kind_of(last_part(name))
