-- Stations by how badly a model fits them. A wrong gain shows as a large mean_residual or receiver_term.
-- The score is the rms of residual plus receiver term, shrunk for stations with few paths.
select
    p.network, p.station, p.station_id, count(*) as measurements, count(distinct r.path_id) as paths,
    avg(r.residual) as mean_residual, sqrt(avg(r.residual ** 2)) as rms_residual, avg(t.term) as receiver_term,
    sqrt(avg((r.residual + coalesce(t.term, 0)) ** 2) * count(distinct r.path_id) / (count(distinct r.path_id) + 3)) as score
from model_measurements r
join paths p using (path_id)
left join receiver_terms t using (version_id, station_id, period_s, wave, mode)
where r.version_id = $version_id
group by all
order by score desc, p.network, p.station
