-- Every position and origin time that an event has had.
from raw.event_revisions
