-- Names given to model versions.
select t.version_id, v.model, t.tag, t.created_at from raw.tags t join model_versions v using (version_id)
