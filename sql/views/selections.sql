-- One row per selection version, named in the column selection as NAME@N.
select
    selection_id, name || '@' || version as selection,
    * exclude (selection_id, automatic, stated, rule_inputs, earth_sha256)
from raw.selections
