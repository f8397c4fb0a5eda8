import gzip
import re
from datetime import datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from format_samples import CLEAN

from qstore.errors import InputError
from qstore.formats.measurements.reader import MeasurementOptions, open_measurements
from qstore.formats.tabular import delimited

HEADER, *ROWS = CLEAN.splitlines()
PATH = "lat1,lon1,lat2,lon2,period_s"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "amps.csv"
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        chunks = list(open_measurements(path, MeasurementOptions(**options)).chunks())
        return [r for c in chunks for r in c.rows.to_pylist()], [r for c in chunks for r in c.refusals.to_pylist()]

    return read


def pick(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def without_lines(result):
    rows, refusals = result
    return [row | {"line": 0} for row in rows], refusals


def test_a_clean_row_has_every_column_with_codes_as_typed(read):
    rows, refusals = read(CLEAN)
    assert not refusals
    assert list(rows[0].items()) == list(
        {
            **{"line": 2, "event": "007", "event_time": datetime(2005, 1, 31, 12, 30, 5)},
            **{"event_lat": 10.5, "event_lon": -169.9, "event_depth_km": None, "magnitude": None},
            **{"source_is_station": False, "source_network": "", "network": "NA", "station": "NAN", "location": "00"},
            **{"station_lat": -34.125, "station_lon": 18.25, "period_s": 50, "wave": "rayleigh", "mode": 0, "orbit": 1},
            **{"component": "Z", "quantity": "q_spatial", "value": 150, "sigma": None, "site": "Réunion"},
        }.items()
    )
    assert pick(rows[1:], "station", "location", "event_lon") == [("1E10", "", -169.9)]


MESSY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "latin-1": CLEAN.encode("latin-1"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted, with a comment": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN) + "# the end\n",
    "capitals": CLEAN.replace(HEADER, HEADER.upper()),
    "other spellings": CLEAN.replace("event_lat,event_lon", "evla,EqLon").replace("period_s", "Period (s)"),
    "title": "Path Q, 2024 run 3\n\n# by station\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,,,,,\n"),
    "empty spreadsheet rows": CLEAN + ",,,,,,,,,,,\n",
    "row commented out": f"{CLEAN}#{ROWS[0]}\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "joined files": "\n".join([HEADER, ROWS[0], HEADER, ROWS[1]]),
    "fortran": CLEAN.replace(",150,", ",1.5D+02,"),
    "slashed dates": CLEAN.replace("2005-01-31T", "2005/01/31 ").replace("2005-03-04T", "2005-063T"),
    "hemispheres": CLEAN.replace("-34.125", "34.125°S").replace("-5.25", "−5.25"),
    "spreadsheet guards": CLEAN.replace("007", "'007").replace(",00,", ',="00",'),
}


@pytest.mark.parametrize("kind", MESSY)
def test_a_messy_table_reads_as_the_clean_one(read, kind):
    assert without_lines(read(MESSY[kind])) == without_lines(read(CLEAN))


def test_parquet_and_xlsx_read_as_the_text_does(read, tmp_path):
    expected = read(CLEAN)
    kinds = [str, datetime.fromisoformat, float, float, str, str, str, float, float, float, float, str]
    rows = [[kind(cell) for kind, cell in zip(kinds, row.split(","), strict=True)] for row in ROWS]
    table = pa.table(list(zip(*rows, strict=True)), names=HEADER.split(","))
    pq.write_table(table.set_column(3, "event_lon", table[3].cast(pa.float32())), tmp_path / "amps.csv")
    assert read(None) == ([row | {"line": row["line"] - 1} for row in expected[0]], [])

    book = openpyxl.Workbook()
    book.active.append(["Notes about this workbook"])
    sheet = book.create_sheet()
    for row in (["Path Q"], [], HEADER.split(","), *rows):
        sheet.append(row)
    sheet["A4"], sheet["A4"].number_format = 7, "000"
    book.save(tmp_path / "amps.csv")
    assert read(None) == ([row | {"line": row["line"] + 2} for row in expected[0]], [])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "amps.csv")
    with pytest.raises(InputError, match="each of the sheets"):
        read(None)


@pytest.mark.parametrize(
    ("old", "new", "column", "cause"),
    [
        (
            "-34.125",
            "134.2",
            "station_lat",
            "station_lat is 134.2, outside -90..90. Are station_lat and station_lon swapped?",
        ),
        (",150,", ",0,", "q_spatial", "must be positive"),
        (",150,", ",NaN,", "q_spatial", "is NaN"),
        (",150,", ",inf,", "q_spatial", "not a finite number"),
        (",150,", ",-999,", "q_spatial", "mark for a missing value"),
        (",150,", ",15O,", "q_spatial", "'15O', not a number"),
        (",150,", ',"1,500",', "q_spatial", "thousands separator"),
        (",150,", ",,", "value", "no measured value"),
        (",50,", ",,", "period_s", "`period_s`"),
        (",18.25,", ",,", "station_lon", "both or neither"),
        ("NAN,00,-34.125,18.25", ",00,,", "station", "neither a name nor coordinates"),
        ("01-31", "02-31", "event_time", "does not exist"),
        (",Réunion", "", "", "11 cells"),
        ("Réunion", "a,b", "", "13 cells"),
        ("Réunion", '"open', "", "quotation mark"),
    ],
)
def test_a_bad_row_is_refused_with_its_physical_line_and_the_rest_is_kept(read, old, new, column, cause):
    rows, refusals = read("\n".join(["Title", HEADER, "", ROWS[0].replace(old, new), "# note", ROWS[1]]))
    assert pick(rows, "line", "event") == [(6, "B")]
    assert pick(refusals, "line", "column") == [(4, column)]
    assert cause in refusals[0]["cause"]


def test_a_spreadsheet_error_at_the_start_of_a_row_is_not_a_comment(read):
    _, refusals = read(f"{PATH},amplitude\n#DIV/0!,2,3,4,50,1\n1,2,3,4,50,1\n")
    assert pick(refusals, "line", "column") == [(2, "event_lat")]


@pytest.mark.parametrize("first", ["E1 ANMO 50 NaN", "E1 ANMO x NaN", "E1 50 1.5"])
def test_a_damaged_first_row_is_not_taken_for_a_title_or_a_header(read, first):
    rows, refusals = read(f"{first}\nE2 ANMO 50 1.5\nE3 ANMO 50 2.5\n", columns="event,station,period_s,amplitude")
    assert (pick(refusals, "line"), pick(rows, "line")) == ([(1,)], [(2,), (3,)])


@pytest.mark.parametrize("rows_per_block", [1, 7, 10_000])
def test_rows_lines_and_refusals_do_not_depend_on_the_block_size(read, monkeypatch, rows_per_block):
    monkeypatch.setattr(delimited, "CHUNK_ROWS", rows_per_block)
    lines, good, bad = [f"{PATH},amplitude,note"], [], []
    for n, kind in enumerate(np.random.default_rng(1).integers(0, 12, 80), 1):
        if kind < 2:
            lines.append(["", "# note"][kind])
        elif kind == 2:
            bad.append((len(lines) + 1,))
            lines.append(f"99,2,3,4,50,{n},x")
        else:
            good.append((len(lines) + 1, n, "two\nlines, quoted" if kind == 3 else "x"))
            lines += [f'1,2,3,4,50,{n},"two', 'lines, quoted"'] if kind == 3 else [f"1,2,3,4,50,{n},x"]
    rows, refusals = read("\n".join(lines))
    assert (pick(rows, "line", "value", "note"), pick(refusals, "line")) == (good, bad)


def test_velocity_is_converted_by_its_name_and_refused_in_the_wrong_unit(read):
    rows, refusals = read(f"{PATH},velocity_m_s,sigma\n1,2,3,4,50,3930.47,20\n1,2,3,4,50,3.93,0.02\n")
    assert pick(rows, "quantity", "value", "sigma") == [("phase_velocity_km_s", 3.93047, 0.02)]
    assert pick(refusals, "line") == [(3,)]
    _, refusals = read(f"{PATH},phase_velocity_km_s\n1,2,3,4,50,3930.47\n")
    assert "3930.47, outside 0.02..15" in refusals[0]["cause"]


def test_each_filled_quantity_cell_is_one_measurement_with_its_own_sigma(read):
    rows, refusals = read(
        f"{PATH},delay_s,delay_s_sigma,amplitude\n1,2,3,4,50,-3,0.5,7\n1,2,3,4,50,,,8\n1,2,3,4,50,4,1,-1\n"
    )
    expected = [(2, "delay_s", -3, 0.5), (2, "amplitude", 7, None), (3, "amplitude", 8, None)]
    assert (pick(rows, "line", "quantity", "value", "sigma"), pick(refusals, "line")) == (expected, [(4,)])


def test_long_form_values_are_checked_as_their_quantity(read):
    body = ["delay_s,-3", "q_spatial,-3", "group_velocity_m_s,3500", "Q,120", "colour,1"]
    rows, refusals = read(f"{PATH},quantity,value\n" + "\n".join(f"1,2,3,4,50,{r}" for r in body), q_kind="temporal")
    assert pick(rows, "quantity", "value") == [("delay_s", -3), ("group_velocity_km_s", 3.5), ("q_temporal", 120)]
    assert pick(refusals, "line", "column") == [(3, "q_spatial"), (6, "quantity")]


def test_wave_and_orbit_spellings_and_options_fill_each_other(read):
    body = ["R,", "L,2", "G3,", ",R2", "Lg,", ",", "love,R1"]
    content = "lat1,lon1,lat2,lon2,frequency_mhz,amp,wave,orbit\n" + "\n".join(f"1,2,3,4,20,1,{r}" for r in body)
    rows, refusals = read(content, wave="love", mode=1, period_s=99)
    assert pick(rows, "wave", "orbit", "component") == [
        ("rayleigh", 1, "Z"),
        ("love", 2, "T"),
        ("love", 3, "T"),
        ("rayleigh", 2, "Z"),
        ("lg", 1, "Z"),
        ("love", 1, "T"),
    ]
    assert set(pick(rows, "period_s", "mode")) == {(50, 1)}
    assert refusals == [{"line": 8, "column": "wave", "cause": "wave is love, but orbit is R1. Correct one of them."}]


def test_a_named_source_station_makes_a_station_pair(read):
    rows, _ = read(f"event,net1,sta1,sta2,{PATH},velocity_km_s\nE1,IU,ANMO,KBL,1,2,3,4,50,3.9\n")
    names = ("source_is_station", "source_network", "event", "event_lat", "network", "station", "file_event")
    assert pick(rows, *names) == [(True, "IU", "ANMO", 1, None, "KBL", "E1")]


def test_extras_get_safe_names_and_keep_codes_as_text(read, tmp_path):
    headings = 'S/N ratio,distance_km,Line,sensor,"x""; drop table",2nd,correlation'
    rows, _ = read(f"{PATH},amp,{headings}\n1,2,3,4,50,1,1.5D1,900,3,007,a,1,\n")
    extras = {"s_n_ratio": 15, "file_distance_km": 900, "file_line": 3, "sensor": "007", "x_drop_table": "a"}
    assert dict(list(rows[0].items())[22:]) == {"correlation": None, **extras, "file_2nd": 1}
    understood = open_measurements(tmp_path / "amps.csv").understood
    assert understood[7] == {"column": "distance_km", "read_as": "file_distance_km", "note": "extra column"}


def test_columns_option_names_skips_and_renames(read):
    expected = [("E1", "ANMO", "q_spatial", 120)]
    for content, columns in [
        ("E1 x ANMO 120\n", "event,-,station,q_spatial"),
        ("a b c d\nE1 x ANMO 120\n", "event,-,station,q_spatial"),
        ("quake,junk,sta,Qs\nE1,x,ANMO,120\n", "quake=event, junk=-, qs=q_spatial"),
    ]:
        rows, _ = read(content, columns=columns, period_s=50)
        assert pick(rows, "event", "station", "quantity", "value") == expected
        assert len(rows[0]) == 22


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (f"{PATH},q\n1,2,3,4,50,120", {}, "`q_kind='spatial'` or `q_kind='temporal'`"),
        ("event,station,amp\nA,B,1", {}, "`period_s='SECONDS'`"),
        ("event,period,amp\nA,50,1", {}, "no column for the station"),
        ("evla,station,period,amp\n1,B,50,1", {}, "no column for event_lon"),
        (f"{PATH},height\n1,2,3,4,50,1", {}, "no column for a measured value"),
        (f"{PATH},amp,AMP\n1,2,3,4,50,1,2", {}, "columns 6 and 7 are both amplitude"),
        (f"{PATH},amp,delay_s,sigma\n1,2,3,4,50,1,2,3", {}, "sigma could belong to"),
        ("1 2 3 4 5\n", {}, "no header line. Name its 5 columns"),
        ("1 2 3 4 5\n", {"columns": "lat1,lon1"}, "has 5 columns, but `columns` names 2"),
        (CLEAN, {"columns": "Qs=q_spatial"}, "no column 'Qs' to rename"),
        (CLEAN, {"format": "sac"}, "`format` is 'sac'"),
        (CLEAN, {"period_s": -5}, "`period_s` is -5"),
        (CLEAN, {"orbit": 0}, "`orbit` is '0'"),
        (CLEAN.replace("2005-03-04T", "03/04/2005 "), {}, "line 3: .*`date_order='dmy'`"),
        ("", {}, "empty"),
        (b"PAR1 cut short", {}, "Parquet"),
        (b"PK\x03\x04 cut short", {}, "xlsx"),
    ],
)
def test_a_fault_of_the_whole_file_names_its_remedy(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_real_tables_are_read_whole_and_as_numpy_reads_them(real_data):
    lg = "event,event_lat,event_lon,station,station_lat,station_lon,km,time,f_low,f_high,amplitude"
    for name, columns, layout, scale in [
        ("phase/gdm52_rayleigh_50s.csv", None, {"delimiter": ",", "skiprows": 1}, 1e-3),
        ("amplitude/Qdata_0.75.txt", lg, {}, 1),
    ]:
        (chunk,) = open_measurements(real_data / name, MeasurementOptions(columns=columns, period_s=50)).chunks()
        expected = np.loadtxt(real_data / name, usecols=-1, **layout) * scale
        np.testing.assert_allclose(chunk.rows["value"], expected, rtol=1e-14)


@pytest.mark.parametrize(("name", "column"), [("R0075.1.txt", 4), ("L0150.1.txt", 4), ("surfdataTB.dat", 2)])
def test_real_files_are_read_whole_and_as_numpy_reads_them(real_data, name, column):
    path = real_data / "phase" / name
    (chunk,) = open_measurements(path).chunks()
    np.testing.assert_array_equal(chunk.rows["value"], np.loadtxt(path, skiprows=1, usecols=column))


def test_rows_may_lack_last_cells_that_are_skipped_anyway(read):
    remarks = " AB 1 2 3 4 5 6 7 8 9"
    body = [
        "1 2 3 4 4.1",
        f"1 2 3 4 4.2{remarks}",
        "1 2 3 4 4.3 CD 7",
        "1 2 3 4 4.4 CD 7",
        "1 2 3 4",
        "1 2 3 4 4.5 E 7",
    ]
    rows, refusals = read("\n".join(body), columns="lat1,lon1,lat2,lon2,c_km_s" + ",-" * 10, period_s=50)
    assert (pick(rows, "value"), pick(refusals, "line")) == ([(4.1,), (4.2,), (4.3,), (4.4,), (4.5,)], [(5,)])

    with pytest.raises(InputError, match="names 6"):  # no row is that wide, so a name may have been forgotten
        read(None, columns="lat1,lon1,lat2,lon2,c_km_s,-", period_s=50)


@pytest.mark.parametrize("count", [2, 3])
def test_a_count_above_a_table_is_compared_with_its_rows(tmp_path, count):
    (path := tmp_path / "a.txt").write_text(f"{count}\n1 2 3 4 50 7\n1 2 3 4 50 8\n")
    (chunk,) = open_measurements(path, MeasurementOptions(columns=f"{PATH},amp", wave="R1", mode=0)).chunks()
    mismatch = "ignored: the number 3 on line 1. If it counts the rows, the file is not whole, since 2 follow"
    on_counts = [note for note in chunk.reading_notes if "without a name" not in note]
    assert (len(chunk.rows), on_counts) == (2, [mismatch] if count == 3 else [])
