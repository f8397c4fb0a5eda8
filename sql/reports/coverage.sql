-- Live measurements, paths, events and stations at each period.
select
    quantity, wave, mode, period_s, count(*) as measurements, count(distinct path_id) as paths,
    count(distinct source_id) as events, count(distinct station_id) as stations,
    min(distance_deg) as shortest_deg, max(distance_deg) as longest_deg
from observations
group by all
order by all
