-- What ingests noticed and left for a curator: doublets, overlapping epochs, differing values.
select batch_id, b.file_name, n.kind, n.message
from batch_notes n
join batches b using (batch_id)
order by all
