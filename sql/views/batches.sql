-- One row per ingested file or retraction. rows_read = rows_stored + rows_known + rows_refused.
select * exclude (last_measurement_id, last_path_id) from raw.batches
