-- One row per datum of an inversion: a measurement, or a cluster at one period. Values are ln Q, ln A or slowness
-- in s/km, as the method has them; used is false where the residual rule rejected the datum.
select version_id, v.model, d.* exclude (version_id), d.observed - d.predicted as residual
from raw.model_data d
join model_versions v using (version_id)
