import gzip
import hashlib
import io
from importlib.resources import files

import numpy as np
import obspy
import pytest
from synthetic_waves import SOURCE, trace

from qstore.errors import InputError
from qstore.formats.seismograms.reader import read_responses, read_waveforms, sac_source
from qstore.waveforms.records import Site, find_site

SAMPLES = np.round(1000 * np.sin(np.arange(3000) / 7)).astype(np.int32)


def as_bytes(kind, sac=None, **options):
    each, buffer = trace(SAMPLES, "NA.1E10.00.LHZ", start_s=-10), io.BytesIO()
    if sac:
        each.stats.sac = sac
    each.write(buffer, format=kind, **options)
    return buffer.getvalue()


def written(tmp_path, content, name="file"):
    (path := tmp_path / name).write_bytes(content)
    return path


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("kind", "options"), [("MSEED", {}), ("SAC", {"byteorder": "<"}), ("SAC", {"byteorder": ">"})])
def test_file_is_known_by_its_content_and_its_name_is_no_pattern(tmp_path, kind, options, pack):
    content = pack(as_bytes(kind, **options))
    written(tmp_path, b"what the pattern would match", "a1.txt")
    read = read_waveforms(written(tmp_path, content, "a[0-9]*.txt"))
    (each,) = read.traces
    assert (each.id, each.data.tolist()) == ("NA.1E10.00.LHZ", SAMPLES.tolist())
    assert read.sha256 == hashlib.sha256(content).hexdigest()


@pytest.mark.parametrize("name", ["IU.ANMO.MXZ.sem.ascii", "ANMO.IU.MXZ.semd"])
def test_specfem_times_count_from_the_centroid(tmp_path, name):
    path = written(tmp_path, b"  -1.50  0.1000000-102\r\n -1.33 2.5D-01\n -1.17 -3.0E-05\n -1.00 4\n", name)
    (each,) = read_waveforms(path, SOURCE.time).traces
    assert (each.id, each.data.tolist()) == ("IU.ANMO..MXZ", [1e-103, 0.25, -3e-5, 4])
    assert each.stats.delta == pytest.approx(1 / 6, abs=0.002)
    assert each.stats.starttime - obspy.UTCDateTime(SOURCE.time) == pytest.approx(-1.5, abs=0.005)
    with pytest.raises(InputError, match="`event='CMTSOLUTION'`"):
        read_waveforms(path)


def test_a_specfem_channel_on_an_axis_of_the_mesh_is_not_taken_for_east_or_north(tmp_path):
    with pytest.raises(InputError, match="X and Y are axes"):
        read_waveforms(written(tmp_path, b"0 1\n1 2\n", "XX.AAA.BXX.semv"), SOURCE.time)


DAMAGED = {
    "is empty": lambda: b"",
    "stops inside a record": lambda: as_bytes("MSEED")[:-100],
    "inside a record": lambda: as_bytes("MSEED", reclen=512)[:-128],
    "damaged MSEED": lambda: (whole := as_bytes("MSEED", reclen=512))[:512] + b"x" * 512 + whole[1024:],
    "damaged SAC": lambda: as_bytes("SAC")[:-400],
    "cannot be read": lambda: gzip.compress(as_bytes("SAC"))[:-20],
    "not miniSEED": lambda: b"<html>Error 404</html>",
    "not miniSEED,": lambda: b"0 1 2\n1 1 2\n",
    "even steps": lambda: b"0 1\n1 1\n2 1\n7 1\n",
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_damaged_file_gets_one_line_with_its_name_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"XX.AAA.MXZ.*{cause}") as caught:
        read_waveforms(written(tmp_path, DAMAGED[cause](), "XX.AAA.MXZ"), SOURCE.time)
    assert "\n" not in str(caught.value)


def test_sac_header_gives_the_event_and_the_site(tmp_path):
    def read(**changes):
        header = {"b": -10, "o": 0, "evla": 12.3, "evlo": -45.6, "evdp": 33000, "stla": 21.2984, "stlo": 7, **changes}
        return read_waveforms(written(tmp_path, as_bytes("SAC", header))).traces

    source = sac_source(*read())
    assert (source.time, source.lat, source.lon, source.depth_km) == (SOURCE.time, 12.3, -45.6, 33)
    assert find_site(*read()) == Site(21.2984, 7)
    assert sac_source(trace(SAMPLES)) is None


def test_responses_are_read_from_stationxml_and_a_damaged_one_is_refused(tmp_path):
    content = (files("obspy") / "core" / "data" / "BW_RJOB.xml").read_bytes()
    assert "BW.RJOB..EHZ" in read_responses(written(tmp_path, content)).inventory.get_contents()["channels"]
    with pytest.raises(InputError, match="damaged STATIONXML"):
        read_responses(written(tmp_path, content[:5000]))
    assert read_responses(written(tmp_path, b"network,station,lat,lon")) is None
    with pytest.raises(InputError, match="cannot be read"):
        read_responses(tmp_path / "absent.xml")
