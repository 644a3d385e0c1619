"""Headers as people write them: in any case and spacing, often with a unit."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from rotorwatch.domain.vocabulary import fold

_SPELLINGS = {
    "°C": "°c c degc deg.c celsius degreec degreesc degreescelsius oc gradc 摄氏度",
    "°F": "°f f degf deg.f fahrenheit degreef degreesf",
    "K": "k °k kelvin degk",
    "W": "w watt watts",
    "kW": "kw kilowatt kilowatts 千瓦",
    "MW": "mw megawatt megawatts 兆瓦",
    "var": "var",
    "kvar": "kvar",
    "Mvar": "mvar",
    "m/s": "m/s mps m/sec ms-1 米/秒",
    "km/h": "km/h kmh kph",
    "kn": "kn kt kts knots",
    "mph": "mph",
    "°": "° o deg degree degrees grad 度",
    "rad": "rad radians",
    "rpm": "rpm 1/min u/min r/min tr/min min-1 转/分",
    "rad/s": "rad/s",
    "%": "% percent %rh",
    "hPa": "hpa",
    "mbar": "mbar mb",
    "Pa": "pa",
    "kPa": "kpa",
    "MPa": "mpa",
    "bar": "bar",
    "psi": "psi",
    "m/s2": "m/s2 m/s^2 m/ss",
    "mm/s2": "mm/s2 mm/s^2 mm/ss",
    **{unit: unit.lower() for unit in ("Wh", "kWh", "MWh", "kvarh", "kVA", "V", "kV", "A", "Hz", "Nm", "s")},
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]([^()\[\]{}]*)[)\]}]\s*", re.S)
# A bare letter is no unit: WTUR_W is in kW, and Stator_W and Blade_C are a phase and a blade.
_SUFFIXED = re.compile(
    r"(.+?)(?: in |[\s_,/.]+)([km]wh?|[km]var|deg_?[cf]?|°[cf]?|rad|km/?h|mph|m/s|[hk]pa)", re.I
)
WORD = re.compile(r"\d+|[^\W\d_]+")
_COUNTER = r"(?:(?:#|c|col|ch|id|n[or°]|tag)[\s.:=#]*)?"
_ENCLOSED = rf"[(\[{{<]{_COUNTER}(\d+)[)\]}}>]"
_LAST = r"(?=\s*[(\[][^()\[\]]*[)\]]$|$)"
# Each with whether it is plainly no part of a name. A unit may follow.
_RUNNING_NUMBERS = (
    (re.compile(rf"\s*(?:{_ENCLOSED}|#(\d+)){_LAST}", re.I), True),
    (re.compile(rf"^{_ENCLOSED}[\s_.:|-]*", re.I), True),
    (re.compile(rf"(?:\s*[_:|-]\s*|\s+|\.){_COUNTER}(\d+){_LAST}", re.I), False),
    (re.compile(rf"^{_COUNTER}(\d+)[\s_.:|)-]+", re.I), False),
    (re.compile(rf"\s*(?:{_ENCLOSED}|#(\d+))", re.I), False),
)


@lru_cache(maxsize=16384)
def key(name: str) -> str:
    """What two spellings of one name share."""
    return "".join(WORD.findall(fold(name)))


def tokens(name: str) -> tuple[str, ...]:
    """Runs of letters and of digits, so that T01, t1 and T-1 agree while 1-1 and 11 do not."""
    return tuple(word.lstrip("0") or "0" for word in WORD.findall(fold(name)))


def snake(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).lower()))


def unit_named(text: str) -> str | None:
    """The product's spelling of a unit."""
    return _UNITS.get(re.sub(r"[\s_()\[\]{}]", "", fold(text)))


@lru_cache(maxsize=16384)
def split_unit(header: str) -> tuple[str, str | None]:
    """'Power (kW)' gives ('Power', 'kW')."""
    text = unicodedata.normalize("NFKC", header.replace("º", "°"))
    for pattern in (_BRACKETED, _SUFFIXED):
        if (match := pattern.fullmatch(text)) and match[1] and (unit := unit_named(match[2])):
            return match[1], unit
    return header, None


def without_running_numbers(headers: Sequence[str]) -> dict[str, str]:
    """Some exports count their columns: 'T01 Power (4)', 'T02 Power (5)'. Nothing for those that do not."""
    for pattern, is_plain in _RUNNING_NUMBERS:
        found = {h: match for h in headers if (match := pattern.search(unicodedata.normalize("NFKC", h)))}
        rests = {header: m.string[: m.start()] + m.string[m.end() :] for header, m in found.items()}
        numbers = {int(match[match.lastindex or 1]) for match in found.values()}
        uses = Counter(rests.values())
        if not len(numbers) == len(found) >= max(2, 0.7 * len(headers)) or len(uses) <= 0.6 * len(found):
            continue
        # With no other number left, it may be that of the turbine or the sensor.
        if is_plain or all(re.search(r"\d", split_unit(rest)[0]) for rest in uses):
            seen: Counter[str] = Counter()
            for header, rest in rests.items():
                seen[rest] += 1
                if uses[rest] > 1:
                    name = split_unit(rest)[0]
                    rests[header] = f"{name} {seen[rest]}{rest[len(name) :]}"
            return rests
    return {}


def yaml_scalar(text: str) -> str:
    is_keyword = re.fullmatch("(?i)y|n|yes|no|on|off|true|false|null", text)
    return text if re.fullmatch(r"[^\W\d][\w./-]*", text) and not is_keyword else yaml_quoted(text)


def yaml_quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def bare(header: str) -> str:
    """The key of a header without whatever it has in brackets."""
    return key(re.sub(r"[(\[（].*?[)\]）]", "", header)) or key(header)  # noqa: RUF001


def named(headers: Iterable[str], names: str) -> list[str]:
    """The headers that have one of these names, in the names' order."""
    rank = {name: position for position, name in reversed(list(enumerate(names.split())))}
    return sorted((header for header in headers if bare(header) in rank), key=lambda h: rank[bare(h)])


TIME_NAMES = (
    "timestamp datetime dateandtime time timestamputc timeutc datetimeutc utc pctimestamp ttimestamp"
    " timestamplocal localtime ts zeitstempel datumzeit datumuhrzeit zeit horodatage dateheure fechahora"
    " datahora timestampstart starttime start date datum fecha data day uhrzeit heure hora epoch unixtime"
    " realtime rectime 时间 日期时间 统计时间 采集时间 记录时间 时间戳 日期"
)
TURBINE_NAMES = (
    "turbine turbineid turbinename windturbinename windturbine windturbineid turbineno turbinenumber turbid"
    " wtg wtgid wtgname wtgno wt wtid wtno wtnumber wec wecid wea assetid assetname asset unittitle stationid"
    " stationname stationnr station plantno anlage anlagennr anlagenname eolienne aerogenerador aerogerador"
    " turbina device deviceid devicename machine machineid unitid unitname unitno serialnumber serialno"
    " 风机 风机编号 风机名称 风机号 机组 机组编号 机组名称 机组号 设备名称 设备编号"
)
