-- One row each time a sensor's or an array's traces of an event were measured, with the solution and settings used.
-- latest is false once they have been measured again. A receiver NET.STA stands for synthetics with no observed trace.
select
    *,
    batch_id = if(
        method = 'pairs' and receiver not like '%.%.%',
        max(batch_id) over (partition by method, event, reference_model, split(receiver, '.')[:2]),
        max(batch_id) over (partition by method, event, reference_model, receiver)
    ) as latest
from raw.waveform_records
