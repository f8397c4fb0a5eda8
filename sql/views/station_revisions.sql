-- Every position that a station epoch has had.
from raw.station_revisions
