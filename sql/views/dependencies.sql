-- The other model versions that a version was made with, and in what role.
select v.version_id, v.model, d.depends_on_id, o.model as depends_on, d.role
from (
    select version_id, depends_on_id, role from raw.model_dependencies
    union
    select version_id, depends_on_id, role from raw.selection_dependencies join raw.model_versions using (selection_id)
) d
join model_versions v using (version_id)
join model_versions o on o.version_id = d.depends_on_id
