-- One row per resolution test of a model version. results is its table, as a JSON list of rows.
select appraisal_id, version_id, v.model, a.* exclude (appraisal_id, version_id)
from raw.appraisals a
join model_versions v using (version_id)
