-- The newest result of `measure sources` for each event and reference model. Add origin_shift_s to the origin time
-- and ln_moment to the ln of the moment; or subtract them from delay_s and ln_amplitude_ratio.
select c.batch_id, event_id, e.event, c.* exclude (batch_id, event_id)
from raw.event_corrections c
join events e using (event_id)
qualify c.batch_id = max(c.batch_id) over (partition by event_id, c.reference_model)
