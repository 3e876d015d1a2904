"""What a Dagster deployment loads: the definitions for the home in `INDEX_PIPELINES_HOME`.

`index-pipelines ui` points Dagster at this module. `schedules.unattended` builds the assets, jobs and sensors.
"""

import gc

from index_pipelines.schedules.unattended import build_definitions
from index_pipelines.store.home import Home
from index_pipelines.store.registry import registered

# As on the command line: the definitions are many objects that the collector would search over and over in vain.
gc.set_threshold(200_000, 20, 20)
_home = Home.at()
defs = build_definitions(_home, registered(_home).values())
