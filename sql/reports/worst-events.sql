-- Events by how badly a model fits them. The score is the rms residual, shrunk for events with few paths.
select
    p.event, p.event_time, count(*) as measurements, count(distinct r.path_id) as paths,
    avg(r.residual) as mean_residual, sqrt(avg(r.residual ** 2)) as rms_residual, avg(t.term) as source_term,
    sqrt(avg(r.residual ** 2) * count(distinct r.path_id) / (count(distinct r.path_id) + 3)) as score
from model_measurements r
join paths p using (path_id)
left join source_terms t using (version_id, source_id, period_s, wave, mode)
where r.version_id = $version_id
group by all
order by score desc, p.event
