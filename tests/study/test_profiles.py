"""Profiles as people save them: the same factors, or a message that names the cause."""

import datetime as dt

import openpyxl
import pytest

import restoration_agent as ra
from restoration_agent.study.powers import powers
from restoration_agent.study.profiles import read_profiles
from restoration_agent.study.validate import validate_study
from testbed.small import ring

CLEAN = "time,Süd\n09:00,0.5\n09:15,0.75\n09:30,1.25\n09:45,1\n"
FACTORS = [0.5, 0.75, 1.25, 1]
NET = ring()
NET.load["profile"] = ["Süd", None, None, None]


def factors(path, content=None, start="09:00", **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    spec = validate_study({"time": {"start": start}, **keys})
    table = read_profiles(path, spec.csv)
    means = table.on_slots(table.start_s(spec.time.start), 3600, 900)
    return powers(NET, [(table, means)], 4).p_mw["load"][:, 0].tolist()


def with_times(pattern):
    times = [dt.datetime(2024, 5, 14, 9, minute).strftime(pattern) for minute in (0, 15, 30, 45)]
    return "time;Süd\n" + "".join(f"{time};{factor}\n" for time, factor in zip(times, FACTORS, strict=True))


SAVED_AS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "a title and empty rows": "Load profiles, May\n\n" + CLEAN.replace("\n", "\n,\n\n"),
    "case and spaces": CLEAN.replace("time,Süd", " Time , SÜD ").replace(",0", " , 0"),
    "percent": "time,Süd\n09:00,50%\n09:15,75 %\n09:30,125%\n09:45,100%\n",
    "a row of units": CLEAN.replace("Süd\n", "Süd\nhh:mm,[p.u.]\n"),
    "a row of percent": "time,Süd\n,%\n09:00,50\n09:15,75\n09:30,125\n09:45,100\n",
    "a row of totals": CLEAN + "Total,3.5\n",
    "a bare sum": CLEAN + ",3.5\n",
    "serial dates": "time,Süd\n45426.375,0.5\n45426.38542,0.75\n45426.39583,1.25\n45426.40625,1\n",
    "serial times": "time;Süd\n0,375;0,5\n0,385417;0,75\n0,395833;1,25\n0,40625;1\n",
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "newest first": "time,Süd\n09:45,1\n09:30,1.25\n09:15,0.75\n09:00,0.5\n",
    "finer": "time,Süd\n09:00,0.25\n09:05,0.5\n09:10,0.75\n09:15,0.75\n09:30,1.25\n09:45,1\n09:55,1\n",
    **{
        pattern: with_times(pattern)
        for pattern in ("%H:%M:%S", "%I:%M %p", "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M", "%m/%d/%y %H:%M")
    },
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_the_same_as_from_a_clean_file(tmp_path, name):
    assert factors(tmp_path / "p.csv", SAVED_AS[name]) == pytest.approx(FACTORS)


def test_a_row_holds_until_the_next(tmp_path):
    assert factors(tmp_path / "p.csv", "time,Süd\n08:00,2\n09:30,3\n") == [2, 2, 3, 3]


def test_a_workbook_with_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Profiles"], [], ["Time", "Süd"], *([dt.time(9, 15 * n), f] for n, f in enumerate(FACTORS))):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert factors(tmp_path / "p.xlsx") == FACTORS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("09:45,1\n", ""), "cover 09:00 to 09:45, but the run needs 09:00 to 10:00"),
        (CLEAN.replace("0.75", "NaN"), "line 3, column 'Süd': 'NaN' is not a number"),
        (CLEAN.replace("0.75", ""), "line 3, column 'Süd': the cell is empty"),
        (CLEAN.replace("0.75", "0,75"), "line 3 has more cells than the header"),
        (CLEAN.replace("09:15", "09:00"), "occurs twice"),
        (CLEAN.replace("09:15", "quarter past"), "line 3: 'quarter past' is not a time"),
        (CLEAN.replace("Süd", "Nord"), "no column 'Süd', the profile of load 0"),
        ("time;Süd\n09:00;1,250\n10:00;1,500\n", "could mark decimals or thousands"),
        (CLEAN.replace("Süd\n", "Süd\n,kW\n"), "the unit 'kw' does not fit"),
        (CLEAN + ",7\n", "line 6: '' is not a time"),
        ("time,Süd\n32400,1\n33300,1\n", "'32400' is not a time"),
        ("", "the file is empty"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, content, message):
    with pytest.raises(ra.InputError, match=f"p.csv: .*{message}"):
        factors(tmp_path / "p.csv", content)


def test_an_ambiguous_date_needs_the_order(tmp_path):
    content, start = with_times("01/02/2024 %H:%M"), "2024-02-01 09:00"
    with pytest.raises(ra.InputError, match="could be day or month first"):
        factors(tmp_path / "p.csv", content, start)
    assert factors(tmp_path / "p.csv", content, start, csv={"date_order": "dmy"}) == FACTORS
