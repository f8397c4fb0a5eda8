-- Every name that an event is known by, with the solution that came under that name.
from raw.event_aliases
