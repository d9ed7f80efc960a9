"""What a site table seems to say that a scenario cannot hold."""

import re
from collections import Counter

from thz_gym.errors import warn
from thz_gym.files.site_header import NAME_TITLES, Column, Header, words_of
from thz_gym.files.tables import Row, as_text

_RATE = r"\b(rates?|arrivals?|lambda|traffic|per s|per sec(ond)?)\b"
# Titles of what may differ from site to site, and the parameters that set it for all sites.
# The first that fits a title counts. `{side}` is "iot" or "mec".
_OF_BOTH = {
    r"\b(gain|dbi)\b": "antenna_gain_db",
    r"band ?width|\b(bw|[kmg]bps)\b": "bandwidth_hz",
    r"height|altitude|\b(alt|elev|elevation|ele|agl|z)\b|^h( m)?$": "{side}_height_m",
    r"deadline|latency|delay|time ?(out|limit|budget)|\b(due|ttl|sla|[td] ?max|max time)\b": (
        "deadline_s"
    ),
}
_WORK = r"cycles|flop|instruction|comput|process|\b(v?[cg]pus?|mips|mi|[mg]?ops)\b"
_OF_IOTS = {
    **_OF_BOTH,
    r"power|\b(tx ?pow\w*|pwr|p ?tx|tx ?p|p ?max|eirp|dbm|m?w|watts?)\b": "iot_power_w",
    rf"{_WORK}|workload|complexity|intensity|\b(work|(exec\w*|run|service) ?time)\b": (
        "service_rate_per_s"
    ),
    r"size|payload|bytes|\b([kmgt]i?b|[kmg]?(bits?|byte)|data|volume|input|upload|"
    r"(task|packet|message) len(gth)?)\b": "task_bits",
    r"\b(tasks?|jobs?|load|demand)\b": "arrival_rate_per_s and task_bits",
}
_OF_SERVERS = {
    **_OF_BOTH,
    rf"{_WORK}|capacit|servic|freq|power|\b(units|n?(cores?|cpus)|rates?|mu|μ|speed|clock|[mg]hz|"
    r"cap|throughput|slots|workers|threads|vms|load|tasks|jobs|per s|servers)\b": (
        "computing_units and service_rate_per_s"
    ),
}
_TIME = re.compile(r"\b(time\w*|date ?time)\b|^(t|ts|date|step|slot|frame|epoch|tick)( m?s)?$")
_TIME_OF_DAY = re.compile(r"(.*[ T])?(?!00:00:00$)\d\d?:\d\d(:\d\d([.,]\d+)?)?([ Z+-].*)?")
_DATE_OR_UNIX_TIME = re.compile(r"\d{4}([-/]\d\d){2}|1\d{9}(\d{3}|\.\d+)?")


def warn_of_unread_columns(header: Header, rows: list[Row], *, of_iots: bool) -> None:
    """Point out columns that look like a rate, a capacity or another parameter."""
    read = {
        c.position for role, cs in header.columns.items() for c in cs if of_iots or role != "rate"
    }
    ignored: dict[str, list[str]] = {}
    for column, words in _titled(header):
        if column.position in read or words.endswith((" id", " name")):
            continue
        if of_iots and "rate" not in header.columns and re.search(_RATE, words):
            warn(
                f"{header.table.source}: column {column.title!r} is ignored. If it holds tasks a "
                "second, call it arrival_rate_per_s."
            )
        elif any(re.search(r"\d", as_text(row.cell(column.position))) for row in rows):
            known = _OF_IOTS if of_iots else _OF_SERVERS
            for parameters in [known[title] for title in known if re.search(title, words)][:1]:
                named = parameters.format(side="iot" if of_iots else "mec")
                ignored.setdefault(named, []).append(repr(column.title))
    for parameters, titles in ignored.items():
        subject = f"columns {', '.join(titles)} are" if titles[1:] else f"column {titles[0]} is"
        warn(
            f"{header.table.source}: {subject} ignored. All {'IoTs' if of_iots else 'servers'} "
            f"are alike in this model: set {parameters} for all of them (--set)."
        )


def warn_of_repeated_sites(header: Header, rows: list[Row]) -> None:
    """Point out a table that has several rows for one device, as a trace of movement has."""
    titled = _titled(header)
    times = [column for column, words in titled if _holds_times(column, words, rows)]
    identity = "|".join(NAME_TITLES) + (r"|.* (id|name)" if times else "")
    names = {c.position: c for c, words in titled if re.fullmatch(identity, words)}
    names |= {column.position: column for column in header.columns.get("name", [])}
    # Sites may share a name if their ids differ. In a trace, an id may number the rows.
    keys = [[column] for column in names.values()] if times else [list(names.values())]
    advice = f"Each row was read as a site of its own, {len(rows)} in all. Keep one row per site"
    advice += f", such as those of one {times[0].title!r}." if times else "."
    for key in keys:
        for name, count in _counts(rows, key).most_common(1):
            if count > 1:
                warn(f"{header.table.source}: {name!r:.40} stands in {count} rows. {advice}")
                return
    if times and not names:
        warn(f"{header.table.source} has times, so it may be a trace of movement. {advice}")


def _holds_times(column: Column, words: str, rows: list[Row]) -> bool:
    """Whether a column's title or its last cell shows a time, and its cells differ."""
    cell = as_text(rows[-1].cell(column.position))
    untitled = column.title == f"#{column.position + 1}"
    shown = _TIME_OF_DAY.fullmatch(cell) or (untitled and _DATE_OR_UNIX_TIME.fullmatch(cell))
    return bool(_TIME.search(words) or shown) and len(_counts(rows, [column])) > 1


def _titled(header: Header) -> list[tuple[Column, str]]:
    titles = map(as_text, header.row.cells)
    return [(Column(at, title), words_of(title)) for at, title in enumerate(titles) if title]


def _counts(rows: list[Row], columns: list[Column]) -> Counter[str]:
    keys = (" ".join(as_text(row.cell(c.position)) for c in columns).strip() for row in rows)
    return Counter(filter(None, keys))
