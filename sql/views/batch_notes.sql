-- What an ingest noticed and did not settle alone: doublets, overlapping epochs, differing values.
select batch_id, kind, message from raw.batch_notes
