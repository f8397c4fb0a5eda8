-- Every trace that was read, with its file. It was measured, or else it has the reason why not.
select
    batch_id, record, r.event, r.receiver, role, trace, t.file, t.sha256, t.components is not null as measured,
    x.reason, x.detail, r.latest
from raw.waveform_traces t
join waveform_records r using (batch_id, record)
left join (from raw.waveform_rejections where level = 'trace') x using (batch_id, record, role, trace)
where role != 'response'
