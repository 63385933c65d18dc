"""One idea of time, for fits, `shift`, histories and labels.

`reading` finds the dates in a pandas index, `steps` finds how they step through the calendar, and
`seasons` says which steps are alike. pandas is imported only once there is an index to read.
"""

from foldwise.dates.reading import looks_dated
from foldwise.dates.seasons import Cycle
from foldwise.dates.timeline import Timeline, timeline_of, timelines_of

__all__ = ["Cycle", "Timeline", "looks_dated", "timeline_of", "timelines_of"]
