"""The columns of a measurement file: their spellings, their ranges and which of them a file must have."""

from collections.abc import Sequence
from dataclasses import replace

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.formats.events.ranges import HIGHEST_DEPTH_KM, HIGHEST_MAGNITUDE, LOWEST_DEPTH_KM, LOWEST_MAGNITUDE
from qstore.formats.rows import RawTable, quoted_value
from qstore.formats.tabular.expected_columns import ExpectedColumn, MatchedColumn, list_columns, match_columns
from qstore.formats.tabular.headers import spelling_key
from qstore.formats.tabular.time_parts import find_time_parts

SYNTHETIC_COLUMN = "qstore_synthetic"
"""Files that `synth` writes have this column, so that they stay marked wherever they are ingested."""

# Noise can take a path's Q a little below 1, but a value below 0.1 is 1/Q. No path resolves 1/Q to 1e-8.
_Q_RANGE = (0.1, 1e8)
# What `synth` writes is surely Q, and has whatever noise was asked for.
_SYNTHETIC_Q_RANGE = (1e-6, 1e12)

_WORDS_FOR_SIGMA = ("sigma", "error", "err", "std", "uncertainty")
# The least and the greatest error that each quantity can have, in its own unit. One that is too small to be true
# would give its measurement all the weight in an inversion.
_SIGMA_RANGES = {
    "q_spatial": (1e-6, 1e12),
    "q_temporal": (1e-6, 1e12),
    "ln_amplitude_ratio": (1e-9, 50),
    "amplitude": (1e-45, 1e30),
    "phase_velocity_km_s": (1e-9, 15),
    "group_velocity_km_s": (1e-9, 15),
    "delay_s": (1e-9, 1e4),
}


def _position_columns(
    path_end: str, *, prefixes: str, lat_spellings: str, lon_spellings: str
) -> tuple[ExpectedColumn, ExpectedColumn]:
    """Return the columns `{path_end}_lat` and `{path_end}_lon`.

    Each has the spellings given for it, and then one for every prefix, as eq_lat and eq_latitude for the prefix eq.
    """

    def with_prefixes(*endings: str) -> str:
        return " ".join(f"{prefix}_{ending}" for prefix in prefixes.split() for ending in endings)

    return (
        ExpectedColumn(f"{path_end}_lat", "latitude", f"{lat_spellings} {with_prefixes('lat', 'latitude')}"),
        ExpectedColumn(f"{path_end}_lon", "longitude", f"{lon_spellings} {with_prefixes('lon', 'longitude', 'long')}"),
    )


def _velocity_column(name: str, *, stems: str, symbol: str, bare_stems: str = "") -> ExpectedColumn:
    """Return a column of velocity in km/s, which a file may also give in m/s.

    A heading is one of `stems` with or without a unit, or the `symbol` with a unit. Without one it means km/s.
    `bare_stems` are further ones that do not say which velocity is meant, and are taken for phase velocity.
    """
    words = [*stems.split(), *bare_stems.split()]
    bare_spellings = [word + unit for word in bare_stems.split() for unit in ("", "_km_s", "_m_s")]
    in_km_s = [*(f"{word}_km_s" for word in words), *words, f"{symbol}_km_s"]
    return ExpectedColumn(
        name,
        spellings=" ".join(in_km_s),
        other_units={f"{word}_m_s": 1000.0 for word in [*words, symbol]},
        low=0.02,
        high=15,
        positive=True,
        hint="Is it in the unit that the column's name says? Names ending in _km_s and _m_s are both understood.",
        assumed_meanings=dict.fromkeys(bare_spellings, "phase velocity, and not group velocity"),
    )


def _sigma_column(quantity: ExpectedColumn) -> ExpectedColumn:
    """Return the column of a quantity's errors: any spelling of the quantity, before or after a word for sigma."""
    divisors = {}
    for key, divisor in quantity.divisor_by_spelling().items():
        for word in _WORDS_FOR_SIGMA:
            divisors[f"{key}_{word}"] = divisor
            divisors[f"{word}_{key}"] = divisor
    low, high = _SIGMA_RANGES[quantity.name]
    hint = "Is it in the unit that its name, or else the value's, says? Leave the cell empty if it is unknown."
    return ExpectedColumn(f"{quantity.name}_sigma", other_units=divisors, low=low, high=high, positive=True, hint=hint)


def _q_column(name: str, spellings: str) -> ExpectedColumn:
    hint = "Is it Q, and neither 1/Q nor a mark for a missing value?"
    low, high = _Q_RANGE
    return ExpectedColumn(name, spellings=spellings, low=low, high=high, positive=True, hint=hint)


# What can be measured along a path. A row with NaN for one of these is refused, while an empty cell is passed over.
QUANTITY_COLUMNS = tuple(
    replace(column, nan_is_empty=False)
    for column in (
        _q_column("q_spatial", "spatial_q"),
        _q_column("q_temporal", "temporal_q"),
        ExpectedColumn(
            "ln_amplitude_ratio", spellings="ln_amp_ratio dlna", low=-50, high=50, hint="Is it a logarithm?"
        ),
        # An amplitude may be in any unit, from metres per unit moment to a moment in dyn cm.
        ExpectedColumn("amplitude", spellings="amp", low=1e-40, high=1e30, positive=True),
        _velocity_column(
            "phase_velocity_km_s", stems="phase_velocity phase_vel phvel", bare_stems="velocity vel", symbol="c"
        ),
        _velocity_column("group_velocity_km_s", stems="group_velocity group_vel grvel", symbol="u"),
        ExpectedColumn(
            "delay_s",
            spellings="delay phase_delay_s phase_delay dt_s",
            low=-1e4,
            high=1e4,
            hint="Is it in seconds?",
            assumed_meanings={
                "dt_s": "a phase delay, positive when slow",
                "delay": "a phase delay, positive when slow",
            },
        ),
    )
)
SYNTHETIC_QUANTITY_COLUMNS = {
    column.name: replace(column, low=_SYNTHETIC_Q_RANGE[0], high=_SYNTHETIC_Q_RANGE[1])
    if column.name.startswith("q_")
    else column
    for column in QUANTITY_COLUMNS
}
SIGMA_COLUMNS = {quantity.name: _sigma_column(quantity) for quantity in QUANTITY_COLUMNS}
# These are stored only if the file has them, as extra columns are, but qstore knows their meaning and checks them.
KNOWN_EXTRA_COLUMNS = (
    ExpectedColumn("waveform_amplitude_ratio", low=0),
    ExpectedColumn("source_sensitivity", low=0),
    ExpectedColumn("correlation", low=-1.001, high=1.001, hint="Is it in percent?"),
    _velocity_column("reference_velocity_km_s", stems="reference_velocity", symbol="c0"),
    ExpectedColumn("reference_model", "text"),
)

# A path starts either at an earthquake or, for ambient noise and two-station measurements, at another station.
_EVENT_AS_SOURCE = (
    ExpectedColumn("event", "text", "event_name evname kevnm cmtname earthquake event_id evid evt eqid"),
    ExpectedColumn("event_time", "time", "origin_time evtime otime event_date"),
    *_position_columns(
        "event",
        prefixes="event evt ev eq ep epicentre epicenter source src",
        lat_spellings="evla lat1 latitude1",
        lon_spellings="evlo lon1 longitude1",
    ),
    ExpectedColumn(
        "event_depth_km",
        spellings="event_depth evdp evdep evdepth eqdep epdep cmtdep source_depth_km source_depth depth_km",
        other_units={"event_depth_m": 1000},
        low=LOWEST_DEPTH_KM,
        high=HIGHEST_DEPTH_KM,
        hint="Is it in metres? Then name the column event_depth_m.",
        assumed_meanings={"depth_km": "the event's depth"},
    ),
    ExpectedColumn("magnitude", spellings="event_magnitude mag mw evmag", low=LOWEST_MAGNITUDE, high=HIGHEST_MAGNITUDE),
    ExpectedColumn("source_is_station", "text"),
)
_SOURCE_STATION = ExpectedColumn("source_station", "text", "station1 sta1 stat1 source_sta src_sta station_a sta_a")
_STATION_AS_SOURCE = (
    _SOURCE_STATION,
    *_position_columns(
        "source",
        prefixes="src station1 sta1 station_a",
        lat_spellings="lat1 latitude1 stla1",
        lon_spellings="lon1 longitude1 stlo1",
    ),
)
_FOR_ANY_SOURCE = (
    ExpectedColumn("source_network", "text", "network1 net1 source_net"),
    ExpectedColumn("network", "text", "net network_code knetwk network2 net2 receiver_network"),
    ExpectedColumn(
        "station",
        "text",
        "sta stat stn stnm kstnm station_code station_name receiver receiver_station station2 sta2 stat2 station_b "
        "sta_b station_id",
    ),
    ExpectedColumn("location", "text", "loc location_code khole"),
    *_position_columns(
        "station",
        prefixes="station sta stat st stn receiver rec rcv station2 sta2 station_b",
        lat_spellings="stla lat2 latitude2 stla2",
        lon_spellings="stlo lon2 longitude2 stlo2",
    ),
    ExpectedColumn("period_s", spellings="period per peri period_sec", low=0.001, high=10_000, positive=True),
    ExpectedColumn(
        "frequency_hz",
        spellings="freq_hz",
        other_units={"frequency_mhz": 1000, "freq_mhz": 1000},
        low=1e-4,
        high=1000,
        positive=True,
    ),
    ExpectedColumn("wave", "text", "wave_type"),
    ExpectedColumn("mode", "text", "overtone mode_number"),
    ExpectedColumn("orbit", "text", "typeiorb iorb"),
    ExpectedColumn("component", "text", "comp cmp"),
    # In the long form of a table, `quantity` says row by row what `value` is. The wide form has a column for each.
    ExpectedColumn("quantity", "text"),
    ExpectedColumn("value", nan_is_empty=False),
    ExpectedColumn(
        "sigma",
        spellings=" ".join(_WORDS_FOR_SIGMA),
        positive=True,
        assumed_meanings=dict.fromkeys(("error", "err", "uncertainty"), "one standard deviation, in the value's unit"),
    ),
    *QUANTITY_COLUMNS,
    *SIGMA_COLUMNS.values(),
    *KNOWN_EXTRA_COLUMNS,
)
MEASUREMENT_COLUMNS = (*_EVENT_AS_SOURCE, *_STATION_AS_SOURCE, *_FOR_ANY_SOURCE)

# An extra column of the file must not take one of these names.
_COMPUTED_BY_THE_STORE = [
    "measurement_id",
    "path_id",
    "batch_id",
    "event_id",
    "station_id",
    "source_id",
    "distance_deg",
    "distance_km",
    "azimuth_deg",
    "back_azimuth_deg",
    "origin_time",
]


def match_measurement_columns(table: RawTable, names: Sequence[str], q_kind: str | None) -> list[MatchedColumn]:
    """Return what each column of a table is read as, or raise an InputError if the table lacks what it needs.

    `q_kind`, "spatial" or "temporal", says what a column named only q holds. In a table with a column of source
    stations, the columns about an event are extras.
    """
    keys = [spelling_key(name) for name in names]
    if "q" in keys:
        if not q_kind:
            raise InputError(f"{table.path}: the column q is {why_q_is_ambiguous()}")
        names = [f"q_{q_kind}" if key == "q" else name for key, name in zip(keys, names, strict=True)]

    has_source_stations = any(key in _SOURCE_STATION.divisor_by_spelling() for key in keys)
    source_columns = _STATION_AS_SOURCE if has_source_stations else _EVENT_AS_SOURCE
    expected_columns = [*source_columns, *_FOR_ANY_SOURCE]
    if SYNTHETIC_COLUMN in names:
        expected_columns = [SYNTHETIC_QUANTITY_COLUMNS.get(column.name, column) for column in expected_columns]

    # `value` and `quantity` mean something only together.
    if "quantity" not in keys or "value" not in keys:
        expected_columns = [column for column in expected_columns if column.name not in ("quantity", "value")]

    reserved = [*_COMPUTED_BY_THE_STORE, *(column.name for column in MEASUREMENT_COLUMNS)]
    matched = match_columns(table, names, expected_columns, reserved)
    _check_complete(table, names, found={column.name for column in matched if column.expected})
    return matched if has_source_stations else _with_time_parts(table, names, matched)


def _with_time_parts(table: RawTable, names: Sequence[str], matched: list[MatchedColumn]) -> list[MatchedColumn]:
    """Return the columns with those marked that together give the event's time. They remain extra columns as well.

    A date alone may be that of anything, such as the processing, so parts count only if they include a time of day.
    """
    positions, notes = find_time_parts([name if c.is_extra else "" for name, c in zip(names, matched, strict=True)])
    has_event_time = any(column.name == "event_time" for column in matched)
    has_date = not positions.keys().isdisjoint(("date", "year"))
    has_clock = not positions.keys().isdisjoint(("hour", "hhmm", "hhmmss"))
    if has_event_time + has_date + has_clock < 2:
        return matched

    if not has_event_time:
        listed = ", ".join(quoted_value(matched[position].heading) for position in positions.values())
        notes.append(f"columns {listed} are taken as the event's origin time")
    table.reading_notes += notes

    columns = list(matched)
    for part, position in positions.items():
        columns[position] = replace(columns[position], time_part=part, note=f"extra column, and the event's {part}")

    # The column event_time may now hold only a date, or only a time of day.
    as_text = ExpectedColumn("event_time", "text")
    return [replace(column, expected=as_text) if column.name == "event_time" else column for column in columns]


def why_q_is_ambiguous() -> str:
    """Return the words that complete "the column q is ...", with the remedy."""
    return (
        "ambiguous, since spatial and temporal Q differ by the ratio of group to phase velocity. "
        f"Give {argument('q_kind', 'spatial')} or {argument('q_kind', 'temporal')}."
    )


def _check_complete(table: RawTable, names: Sequence[str], found: set[str]) -> None:
    """Raise an InputError unless the columns `found` give a value, both ends of the path, and a clear use of sigma."""

    def no_column_for(what: str, remedy: str) -> InputError:
        return InputError(f"{table.path} has no column for {what}. {list_columns(names)} {remedy}")

    quantities = [column.name for column in QUANTITY_COLUMNS]
    value_columns = [name for name in [*quantities, "value"] if name in found]
    if not value_columns:
        remedy = f"Rename one with {argument('columns', 'OLD=NEW')}, to one of {', '.join(quantities)}."
        raise no_column_for("a measured value", remedy)

    # Each end needs a name, or both coordinates. A source station is known to have a column of names.
    source_end = "source" if "source_station" in found else "event"
    for end in (source_end, "station"):
        has_lat = f"{end}_lat" in found
        has_lon = f"{end}_lon" in found
        has_name = end in found or end == "source"
        if has_lat != has_lon:
            absent = f"{end}_lon" if has_lat else f"{end}_lat"
            raise no_column_for(absent, f"Rename one with {argument('columns', f'OLD={absent}')}.")
        if not has_lat and not has_name:
            remedy = f"Use {argument('columns', 'OLD=NEW')} to name {end}, or {end}_lat and {end}_lon."
            raise no_column_for(f"the {end}", remedy)

    without_sigma = [name for name in value_columns if f"{name}_sigma" not in found]
    if "sigma" in found and len(without_sigma) > 1:
        example = argument("columns", f"sigma={without_sigma[0]}_sigma")
        raise InputError(
            f"{table.path}: sigma could belong to {' or '.join(without_sigma)}. Say which with {quoted_value(example)}."
        )
