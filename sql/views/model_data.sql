-- One row per datum of an inversion: a measurement, or a cluster at one period. Values are ln Q, ln A or slowness
-- in s/km, as the method has them; used is false where the residual rule rejected the datum. The weight
-- multiplies the residual, and includes robust_weight, which is below 1 where the datum was taken for an outlier.
select
    version_id, v.model, d.* exclude (version_id, robust_weight), d.observed - d.predicted as residual,
    coalesce(d.robust_weight, 1) as robust_weight
from raw.model_data d
join model_versions v using (version_id)
