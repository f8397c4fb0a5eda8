-- One row per cluster, at its mean epicentre. A cluster_id holds within one selection.
select selection_id, s.selection, c.* exclude (selection_id)
from raw.clusters c
join selections s using (selection_id)
