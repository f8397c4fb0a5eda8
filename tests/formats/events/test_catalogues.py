"""The catalogues of the ISC, ISC-GEM and F-net, and values that no earthquake can have."""

from datetime import datetime

import pytest
from format_samples import CMT

from qstore.errors import InputError
from qstore.formats.events.centroids import MOMENT_TENSOR_COLUMNS
from qstore.formats.events.reader import read_events

ISC = """\
DATA_TYPE EVENT_CATALOGUE
  EVENTID,TYPE,AUTHOR   ,DATE      ,TIME       ,LAT     ,LON      ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG
       71,  ke,NEIC     ,2012-06-07,08:09:10.50,  1.5000, -20.2500, 12.0,TRUE  ,ISC      ,mb    , 5.1,GCMT ,MW , 5.7
       72,  se,ISC      ,2012-06-08,01:02:03.00, -3.0000, 170.0000,     ,      ,         ,      ,

STOP
"""
FNET = """\
Search Result, Total Number: 1
Origin Time(UT)\tLatitude(N)\tLongitude(E)\t...\tmxx\tmxy\tmxz\tmyy\tmyz\tmzz\tUnit(Nm)\t#stations used
2012/06/07,08:09:10.50\t35.5\t140.25\t41.0\t5.9\tSOMEWHERE\t1;2\t3;4\t5;6\t1e+18\t38\t6.0\t90\t.1\t.2\t.3\t.4\t.5\t-.5\t1e+18\t3
"""
TENSOR = "name,lat,lon,magnitude,m_rr,m_tt,m_pp,m_rt,m_rp,m_tp"


def tensor_of(row):
    return [row[column] for column in MOMENT_TENSOR_COLUMNS]


@pytest.mark.parametrize(
    "content",
    [
        ISC,
        f"<!DOCTYPE html>\n<HTML><pre>\nEvents found: 2\n{ISC}</pre>\nAgencies, in order\n</HTML>",
        ISC.replace("EVENTID,TYPE,", "EVENTID,").replace("  ke,", "").replace("  se,", ""),
        ISC.replace(",", ";").replace("\n\n", "\n;;;\n").replace("EVENTID", '"EventId"').replace("71", '"71.0"'),
        ISC.replace(",", "\t"),
    ],
    ids=["alone", "in its page", "without types", "from a spreadsheet", "with tabs"],
)
def test_the_iscs_catalogue_gives_the_prime_hypocentre_and_the_moment_magnitude(read, content):
    rows, refused = read(content)
    assert refused == [] and [list(row.values())[1:9] for row in rows] == [
        ["71", datetime(2012, 6, 7, 8, 9, 10, 500000), 1.5, -20.25, 12, 5.7, "hypocentre", "ISC"],
        ["72", datetime(2012, 6, 8, 1, 2, 3), -3, 170, None, None, "hypocentre", "ISC"],
    ]


def test_an_isc_row_that_is_cut_short_is_refused(read):
    assert read(ISC.replace(",MW , 5.7", ",MW"))[1] == [3]


@pytest.mark.parametrize("content", ["Events found: 3\n" + ISC, FNET.replace("Number: 1", "Number: 3")])
def test_an_announced_count_is_checked(read, content):
    with pytest.raises(InputError, match="announces 3 events, but has"):
        read(content)


@pytest.mark.parametrize("content", [FNET, FNET.replace("SOMEWHERE", "OFF SOME CAPE"), FNET.replace("\t", "  ")])
def test_f_nets_tensor_is_scaled_and_turned_from_north_east_down(read, content):
    (row,), _ = read(content)
    assert (row["origin_time"], row["depth_km"], row["magnitude"]) == (datetime(2012, 6, 7, 8, 9, 10, 500000), 38, 6)
    assert tensor_of(row) == [-5e17, 1e17, 4e17, 3e17, -5e17, -2e17]


def test_isc_gems_tensor_is_scaled_by_its_power_of_ten_and_the_summary_says_so(tmp_path):
    (path := tmp_path / "gem.csv").write_text(
        "# date , lat , lon , depth , q , mw , q , mo , fac , mpp , mpr , mrr , mrt , mtp , mtt , eventid\n"
        " 2012-06-07 08:09:10.50 , 1.5 , 2.5 , 20 , A , 6.1 , B , 1.80 , 18 , 0.1 , 0.2 , 1.3 , 0.4 , 0.5 , -1.4 , 71\n"
        " 1931-06-07 08:09:10.50 , 1.5 , 2.5 , 20 , C , 7.2 , C , 7.90 , 19 ,     ,     ,     ,     ,     ,      , 72\n"
    )
    listing = read_events(path)
    with_tensor, without = listing.rows.to_pylist()
    assert tensor_of(with_tensor) == pytest.approx([1.3e18, -1.4e18, 1e17, 4e17, 2e17, 5e17])
    assert tensor_of(without) == [None] * 6
    said = " ".join(listing.reading_notes)
    assert "'fac' is taken as the power of ten" in said and "ignored columns: 'q', 'q', 'mo'" in said


@pytest.mark.parametrize(
    "cells",
    [",1.5,-1.5,0,0,0,0", ",1e26,-1e26,0,0,0,0", "5.3,1e24,-1e24,0,0,0,0", "5.3,1e10,-1e10,0,0,0,0", ",0,0,0,0,0,0"],
    ids=["too small", "too large", "dyne cm", "far below its magnitude", "zeros"],
)
def test_a_moment_that_cannot_be_true_is_refused(read, cells):
    rows, refused = read(f"{TENSOR}\nA,1,2,5.3,1e17,-1e17,0,0,0,0\nB,1,2,{cells}\n")
    assert ([row["name"] for row in rows], refused) == (["A"], [3])


def test_a_cmtsolution_of_impossible_size_is_refused(read):
    assert read(CMT.replace("e+24", "e+34")) == ([], [1])


@pytest.mark.parametrize(
    "cells",
    [
        "2010-01-01,-11,6",
        "2010-01-01,999,6",
        "2010-01-01,9,-9",
        "2010-01-01,9,10.2",
        "0201-01-01,9,6",
        "2910-01-01,9,6",
    ],
)
def test_depth_magnitude_and_year_are_refused_at_both_ends(read, cells):
    rows, refused = read(f"name,lat,lon,origin_time,depth_km,magnitude\nA,1,2,1906-04-18,700,9.5\nB,1,2,{cells}\n")
    assert ([row["name"] for row in rows], refused) == (["A"], [3])
