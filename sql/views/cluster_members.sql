-- One row per measurement that reached the clustering. A whole curve, all periods of a path, is an outlier or not;
-- deviation is how far that curve lies from its cluster's mean curve, on average over periods.
select f.selection_id, f.selection, c.cluster_id, f.measurement_id, m.path_id, m.period_s, c.outlier, c.deviation
from selection_flags f
join raw.measurements m using (measurement_id)
join raw.cluster_paths c on c.selection_id = f.selection_id and c.path_id = m.path_id and c.orbit = m.orbit
where f.kept or f.reason = 'cluster outlier'
