-- The rows that were read and not stored, with the cause.
select batch_id, line, "column", cause from raw.refusals
