-- Paths and periods with differing live values from more than one batch.
select
    event, network, station, period_s, wave, mode, orbit, component, quantity,
    list(value order by measurement_id) as "values", list(batch_id order by measurement_id) as batch_ids
from observations
group by path_id, event, network, station, period_s, wave, mode, orbit, component, quantity
having min(batch_id) < max(batch_id) and min(value) < max(value)
order by all
