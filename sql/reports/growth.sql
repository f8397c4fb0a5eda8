-- How the archive grew, batch by batch.
select
    batch_id, created_at, kind, coalesce(file_name, reason) as source, synthetic,
    rows_read, rows_stored, rows_known, rows_refused, rows_retracted,
    sum(if(kind = 'measurements', rows_stored, 0) - rows_retracted) over (order by batch_id)::bigint as live_measurements
from batches
order by batch_id
