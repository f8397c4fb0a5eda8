-- Paths and periods with differing live values from more than one batch.
with differing as (
    select path_id, period_s, wave, mode, orbit, component, quantity
    from raw.measurements anti join raw.retractions using (measurement_id)
    where path_id in (select path_id from raw.measurements group by all having min(batch_id) < max(batch_id))
    group by all
    having min(batch_id) < max(batch_id) and min(value) < max(value)
)
select
    event, network, station, period_s, wave, mode, orbit, component, quantity,
    list(value order by measurement_id) as "values", list(batch_id order by measurement_id) as batch_ids
from observations
semi join differing using (path_id, period_s, wave, mode, orbit, component, quantity)
group by path_id, event, network, station, period_s, wave, mode, orbit, component, quantity
order by all
