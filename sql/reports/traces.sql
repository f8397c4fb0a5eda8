-- What became of each event's traces when they were last measured.
select event, role, coalesce(reason, 'measured') as outcome, count(distinct (batch_id, record, trace)) as traces
from waveform_traces
where latest
group by all
order by event, role, traces desc, outcome
