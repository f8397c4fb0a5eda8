-- One row per measurement behind a row of model_data, with its residual in the same unit. A measurement that was
-- inverted as part of a cluster has the cluster's residual plus its own curve's deviation from the cluster's mean.
-- Its robust_weight is the cluster's.
select
    d.version_id, d.model, d.measurement_id, m.path_id, d.period_s, d.wave, d.mode, d.cluster_id, d.residual, d.used,
    d.robust_weight
from model_data d
join raw.measurements m using (measurement_id)
union all
select
    d.version_id, d.model, m.measurement_id, m.path_id, d.period_s, d.wave, d.mode, d.cluster_id,
    d.residual + c.deviation, d.used and not c.outlier, d.robust_weight
from model_data d
join raw.model_versions v using (version_id)
join raw.cluster_paths c on c.selection_id = v.selection_id and c.cluster_id = d.cluster_id
join raw.measurements m on m.path_id = c.path_id and m.orbit = c.orbit and m.period_s = d.period_s
join selection_flags f on f.selection_id = v.selection_id and f.measurement_id = m.measurement_id
where f.kept or f.reason = 'cluster outlier'
