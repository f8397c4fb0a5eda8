-- What each rule of a selection rejected, at each period.
select f.selection, coalesce(f.reason, 'kept') as reason, m.period_s, count(*) as measurements
from selection_flags f
join measurements m using (measurement_id)
where f.selection_id = $selection_id
group by all
order by all
