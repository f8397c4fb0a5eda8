-- One station's residual against time, receiver term included. A step in it is a change of gain.
select
    p.event_time, p.event, p.network, p.station, count(*) as measurements,
    avg(r.residual + coalesce(t.term, 0)) as residual
from model_measurements r
join paths p using (path_id)
left join receiver_terms t using (version_id, station_id, period_s, wave, mode)
where r.version_id = $version_id and list_contains($station_ids, p.station_id)
group by all
order by all
