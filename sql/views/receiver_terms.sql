-- The receiver terms of amplitude inversions, as ln A, per station epoch. They sum to zero at each period.
select version_id, v.model, s.network, s.station, t.* exclude (version_id)
from raw.receiver_terms t
join model_versions v using (version_id)
join stations s using (station_id)
