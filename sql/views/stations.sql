-- Each station epoch in its newest revision. A null start_time or end_time is open-ended.
from raw.station_revisions
qualify batch_id = max(batch_id) over (partition by station_id)
