-- Measurements that were retracted, or superseded by an ingest with --replace.
select r.measurement_id, r.batch_id, r.superseded, if(r.superseded, 'superseded by ' || b.file_name, b.reason) as reason
from raw.retractions r
join raw.batches b using (batch_id)
