"""Synthetic seismograms written to files, as a user would have them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from obspy import Stream, UTCDateTime
from obspy.io.sac import SACTrace
from synthetic_waves import SOURCE


def later(days, **changes):
    return replace(SOURCE, name=f"E{days}", time=SOURCE.time + timedelta(days=days), **changes)


def write_mseed(path, traces):
    path.parent.mkdir(exist_ok=True)
    Stream(list(traces)).write(str(path), "MSEED")
    return path


def write_sac(folder, traces, source, sites):
    """A file for each trace, with the event and the station in its header."""
    folder.mkdir(exist_ok=True)
    for each in traces:
        site, sac = sites[each.id.rsplit(".", 2)[0]], SACTrace.from_obspy_trace(each)
        sac.o, sac.kevnm = UTCDateTime(source.time) - sac.reftime, source.name
        sac.evla, sac.evlo, sac.evdp, sac.stla, sac.stlo = source.lat, source.lon, source.depth_km, site.lat, site.lon
        sac.write(str(folder / f"{source.name}.{each.id}.sac"))
    return folder


def write_events(path, sources, kind="centroid"):
    rows = [f"{s.name},{s.time:%FT%T},{s.lat},{s.lon},{s.depth_km},{kind}" for s in sources]
    path.write_text("\n".join(["name,origin_time,lat,lon,depth_km,origin_kind", *rows]))
    return path


def write_stations(path, sites):
    rows = [f"{code.replace('.', ',')},{site.lat},{site.lon}" for code, site in sites.items()]
    path.write_text("\n".join(["network,station,lat,lon", *rows]))
    return path


def column(store, query):
    return np.array(store.sql(query)[0].to_pylist())


def rows(store, query):
    return [tuple(row.values()) for row in store.sql(query).to_pylist()]
