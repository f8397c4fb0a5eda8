-- One row per window of `measure pairs` that has live measurements, which share its batch_id and line.
select
    batch_id, line, path_id, p.event_id, p.station_id, p.event, p.network, p.station, p.location, r.reference_model,
    w.* exclude (batch_id, line)
from raw.waveform_windows w
join raw.waveform_records r using (batch_id, record)
join (
    select distinct m.batch_id, line, path_id from raw.measurements m anti join raw.retractions using (measurement_id)
    where m.batch_id in (select batch_id from raw.waveform_records where method = 'pairs')
) using (batch_id, line)
join (select * exclude (batch_id) from paths) p using (path_id)
