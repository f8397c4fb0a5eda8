-- The waveform and response files behind each measurement that qstore made, with its window and settings.
select
    m.measurement_id, t.role, t.trace, t.file, t.sha256, w.window_name, w.window_start_s, w.window_end_s, r.settings
from (select measurement_id, batch_id, line from raw.measurements) m
join raw.waveform_windows w using (batch_id, line)
join raw.waveform_records r using (batch_id, record)
join raw.waveform_traces t using (batch_id, record)
where contains(t.components, w.component)
