-- One row per selection version.
select selection_id, name || '@' || version as selection, * exclude (selection_id, automatic) from raw.selections
