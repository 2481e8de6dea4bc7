"""Profiles as people save them: the same factors, or a message that names the cause."""

import datetime as dt

import openpyxl
import pytest

import restoration_agent as ra
from testbed.small import ring, study_of

CLEAN = "time,Süd\n09:00,0.5\n09:15,0.75\n09:30,1.25\n09:45,1\n"
FACTORS = [0.5, 0.75, 1.25, 1]


def factors(path, content=None, start="09:00", **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    net = ring()
    net.load["profile"] = ["Süd", None, None, None]
    study = study_of(net, grid={"profiles": path}, time={"start": start, "duration_minutes": 60}, **keys)
    return study.forecast.p_mw["load"][:, 0].tolist()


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
