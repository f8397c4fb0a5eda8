-- One row per model version, named in the column model as NAME@N. An imported model has no selection.
select
    v.version_id, v.name || '@' || v.version as model, v.* exclude (version_id, automatic, stated, earth_sha256),
    s.selection
from raw.model_versions v
left join selections s using (selection_id)
