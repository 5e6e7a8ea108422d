"""One recording, saved in every way, always reads the same."""

import gzip
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("_any_piece_size")

NAMES = ("level", "Température", "flow", "pump")
START = datetime(2026, 3, 4, 21, 30, tzinfo=UTC)
INSTANTS = [START + timedelta(minutes=10 * row) for row in range(30)]
VALUES = [[1200.25 + 7 * row, -1.5 + row / 4, 2000.0 + row, row // 3 % 2] for row in range(30)]


def table(
    delimiter=",",
    time="{:%Y-%m-%dT%H:%M:%SZ}".format,
    number="{:g}".format,
    header=("time", *NAMES),
    above=(),
    between=(),
    below=(),
    row=list,
    order=list,
):
    rows = [
        row([*([time(instant)] if time else []), *map(number, values)])
        for instant, values in zip(INSTANTS, VALUES, strict=True)
    ]
    lines = [*above, *([delimiter.join(header)] if header else []), *between]
    return "\n".join([*lines, *map(delimiter.join, order(rows)), *below]) + "\n"


def continental(pattern):
    return lambda value: pattern.format(value).translate(str.maketrans(".,", ",."))


def quoted(cells):
    return [f'"{cell}"' for cell in cells]


def long(header="time,tag,value", line="{time},{tag},{value}", order=list, number="{:g}".format):
    readings = [
        {
            "time": f"{instant:%Y-%m-%d %H:%M:%S}",
            "tag": name,
            "value": number(value),
            "place": place,
        }
        for instant, values in zip(INSTANTS, VALUES, strict=True)
        for place, (name, value) in enumerate(zip(NAMES, values, strict=True))
    ]
    return "\n".join([header, *(line.format(**reading) for reading in order(readings))]) + "\n"


def shuffled(rows):
    return [rows[place] for place in np.random.default_rng(1).permutation(len(rows))]


CLEAN = table()
FORMS = {
    "clean": CLEAN,
    "semicolons": table(";"),
    "tabs": table("\t"),
    "tabs, a space in the time": table("\t", time="{:%Y-%m-%d %H:%M:%S}".format),
    "bookkeepers' minus": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "a stray byte in UTF-8": table(above=["Kessel Süd, Größe ½ @"]).encode().replace(b"@", b"\xb0"),
    "bars": table("|"),
    "spaces": table(" "),
    "spaces, also in the time": table(" ", time="{:%Y-%m-%d %H:%M:%S}".format),
    "spaces and decimal commas": table(" ", number=continental("{:.2f}")),
    "lined up": table("   ", number="{:9.2f}".format, time="{:%m/%d/%Y %I:%M %p}".format),
    "padded": table(" , "),
    "padded with tabs": table(",\t"),
    "decimal commas": table(";", number=continental("{:g}")),
    "decimal commas, dotted dates": table(
        ";", number=continental("{:g}"), time="{:%d.%m.%Y %H:%M}".format
    ),
    "decimal commas, tabs": table("\t", number=continental("{:.2f}")),
    "decimal commas, three places": table(";", number=continental("{:.3f}")),
    "decimal commas in quotes": table(number=continental("{:g}"), row=quoted),
    "thousands": table(number="{:,g}".format, row=quoted),
    "thousands with points": table(";", number=continental("{:,g}")),
    "thousands with spaces": table(";", number=continental("{:_g}")).replace("_", "\u202f"),
    "thousands with apostrophes": table(";", number="{:_g}".format).replace("_", "'"),
    "exponents": table(number="{:.6E}".format),
    "typographic minus": table(number=lambda value: f"{value:g}".replace("-", "\u2212")),
    "all quoted": table(header=quoted(("time", *NAMES)), row=quoted),
    "protected from Excel": table(row=lambda cells: [f'="{cell}"' for cell in cells]),
    "true and false": table(row=lambda c: [*c[:-1], {"0": "false", "1": "TRUE"}[c[-1]]]),
    "on and off": table(row=lambda c: [*c[:-1], {"0": "Off", "1": "On"}[c[-1]]]),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": table("\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 big-endian": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "zeros at the end": CLEAN + "\0" * 300,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "sep line": table(";", above=["sep=;"]),
    "title": table(above=["Boiler house, north", ""]),
    "padded title": table(above=["Boiler house,,,,", ",,,,"]),
    "export details": table(
        above=["Report,Trend", "From,2026-03-04 21:30", "2026-03-05 08:00", "Interval,600", ""]
    ),
    "comments": table(above=["# logger 3, v1.2"], between=["# started"], below=["# stopped"]),
    "code fence": table(above=["```csv"], below=["```"]),
    "units": table(between=["UTC,mm,°C,m3/h,-"]),
    "descriptions, units, limits": table(
        between=[",Drum level,Feed,Steam flow,Pump 1", ",[mm],[°C],[t/h],", "Max,3000,90,5000,1"]
    ),
    "groups above": table(above=[",Drum,,Feed,"]),
    "name on two lines": table(header=("time", '"level\n"', *NAMES[1:])),
    "empty rows": table(between=["", ",,,,"], order=lambda r: [*r[:9], [" "], [""] * 5, *r[9:]]),
    "totals": table(below=["Total,1,2,3,4", "Average,1,2,3,4", "", "Printed 2026-03-05 by ops"]),
    "header again": table(order=lambda rows: [*rows[:4], ["time", *NAMES], *rows[4:]]),
    "last column empty": table(header=("time", *NAMES, ""), row=lambda cells: [*cells, ""]),
    "rows end in a delimiter": table(row=lambda cells: [*cells, ""]),
    "first column empty": table(header=("", "time", *NAMES), row=lambda cells: ["", *cells]),
    "unnamed time": table(header=("", *NAMES)),
    "time last": table(header=(*NAMES, "when"), row=lambda cells: [*cells[1:], cells[0]]),
    "row numbers": table(
        header=("", "time", *NAMES), order=lambda rows: [[str(n), *r] for n, r in enumerate(rows)]
    ),
    "date and time": table(header=("Date", "Time", *NAMES), time="{0:%d/%m/%Y},{0:%T}".format),
    "time and date": table(header=("Time", "Date", *NAMES), time="{0:%R},{0:%F} 00:00".format),
    "compact date and time": table(
        header=("date", "time", *NAMES), time="{0:%Y%m%d},{0:%T}".format
    ),
    "calendar columns": table(
        header=("Year", "Month", "Day", "Hour", "Minute", *NAMES),
        time="{0.year},{0.month},{0.day},{0.hour},{0.minute}".format,
    ),
    **{
        pattern: table(";", time=lambda instant, pattern=pattern: instant.strftime(pattern))
        for pattern in (
            "%Y-%m-%d %H:%M:%S.%f",
            "%Y-%m-%d %H:%M:%S,000",
            "%Y-%m-%d %H:%M:%S UTC",
            "%Y-%m-%d_%H-%M-%S",
            "%Y/%m/%d %H:%M",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%y %H.%M.%S",
            "%y-%m-%d %H:%M",
            "%d-%b-%y %H:%M:%S",
            "%d%b%Y:%H:%M:%S",
            "%B %d, %Y %I:%M %p",
            "%a %b %d %H:%M:%S %Y",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%Y%m%dT%H%M%SZ",
            "%Y%m%d%H%M%S",
        )
    },
    "offset": table(time=lambda at: at.astimezone(timezone(timedelta(hours=5.5))).isoformat()),
    "zone name": table(time=lambda at: f"{at + timedelta(hours=1):%d.%m.%Y %H:%M} CET"),
    "epoch s": table(time=lambda instant: f"{instant.timestamp():.0f}"),
    "epoch ms": table(header=("ts", *NAMES), time=lambda at: f"{at.timestamp():.0f}000"),
    "epoch ns, unnamed": table(header=("", *NAMES), time=lambda at: f"{at.timestamp() * 1e9:.0f}"),
    "Excel days": table(time=lambda instant: f"{instant.timestamp() / 86400 + 25569:.6f}"),
    "newest first": table(order=reversed),
    "newest first, day first": table(order=reversed, time="{:%d/%m/%y %H:%M}".format),
    "shuffled": table(order=shuffled),
    "quality beside each": table(
        header=("time", *(f"{name}{end}" for name in NAMES for end in ("", " Quality"))),
        row=lambda cells: [cells[0], *(part for cell in cells[1:] for part in (cell, "192"))],
    ),
    "long": long(),
    "long with quality": long("Time,Tag,Value,Quality", "{time},{tag},{value},Good"),
    "long with OPC codes": long("TagName,DateTime,Value,Quality", "{tag},{time},{value},192"),
    "long with zero for good": long("time,name,value,status", "{time},{tag},{value},0"),
    "long with units": long("time,unit,tag,value", "{time},u{place},{tag},{value}"),
    "long with tabs": long("time\ttag\tvalue\tnote", "{time}\t{tag}\t{value}\tline 1, east"),
    "long with spaces": long("time tag value", "{time} {tag} {value}"),
    "long by tag": long(order=lambda all: sorted(all, key=lambda each: each["place"])),
    "long newest first": long(order=reversed),
    "long shuffled": long(order=shuffled),
    "long in German": long(
        "Zeit;Messstelle;Messwert", "{time};{tag};{value}", number=continental("{:g}")
    ),
    "long with odd names": long("a,b,c"),
    "long without header": long("", "{time},{tag},{value},Good"),
    "long from InfluxDB": long(
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        ",result,table,_start,_time,_value,_field,_measurement",
        ",,{place},2026-03-01T01:00:00Z,{time},{value},{tag},boiler",
        order=lambda all: sorted(all, key=lambda each: each["place"]),
    ),
}
UNTIMED = {
    "clean": {},
    "title and units": {"above": ["Run 12", "Rate,1"], "between": ["mm,°C,m3/h,-"]},
    "spaces": {"delimiter": " "},
    "decimal commas": {"delimiter": ";", "number": continental("{:g}")},
    "from numpy": {"delimiter": " ", "header": ("#", *NAMES)},
    "from R": {"order": lambda rows: [[f'"{n}"', *row] for n, row in enumerate(rows, 1)]},
    "totals": {"below": ["Total,1,2,3", "End of report"]},
    "empty rows at the end": {"below": [",,,", ",,,", ""]},
    "header again": {"order": lambda rows: [*rows[:4], NAMES, *rows[4:]]},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    got = read(FORMS[form])
    assert sorted(got.columns) == sorted(NAMES)
    assert got.values[:, [got.columns.index(name) for name in NAMES]].tolist() == VALUES
    assert got.times.tolist() == [instant.timestamp() for instant in INSTANTS]
    assert not got.bad.any()


@pytest.mark.parametrize("form", UNTIMED)
def test_every_form_without_times_gives_the_clean_result(read, form):
    got = read(table(**{"time": None, "header": NAMES, **UNTIMED[form]}))
    assert (got.columns, got.values.tolist(), got.times) == (NAMES, VALUES, None)


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("above", [[], ["Boiler house"]])
def test_columns_without_a_header_are_named_by_their_place(read, delimiter, above):
    got = read(table(delimiter, header=None, above=above))
    assert got.columns == ("column_2", "column_3", "column_4", "column_5")
    assert got.values.tolist() == VALUES
    assert "no header" in got.warnings


@pytest.mark.parametrize("form", ["clean", "units", "title", "long", "newest first", "all quoted"])
def test_an_ordinary_form_gives_no_warning(read, form):
    assert read(FORMS[form]).warnings == ""


@pytest.mark.parametrize("form", ["newest first", "shuffled", "long by tag", "long shuffled"])
def test_each_row_of_the_file_is_traced_to_its_sample(read, form):
    got = read(FORMS[form])
    written = re.findall(r"^(\d{4}-\d\d-\d\d.\d\d:\d\d)", FORMS[form], re.MULTILINE)
    expected = [datetime.fromisoformat(f"{text}Z").timestamp() for text in written]
    assert got.times[got.origins].tolist() == expected
