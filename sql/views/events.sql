-- Each event in its newest revision.
select event_id, name as event, * exclude (event_id)
from raw.event_revisions
qualify batch_id = max(batch_id) over (partition by event_id)
