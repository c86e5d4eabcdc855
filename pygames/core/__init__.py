"""What every family of models shares. Nothing here knows a model."""

import os
import sys

# PyArrow, which pandas loads, reserves 1 GB of addresses that `ulimit -v` counts as memory in use.
if sys.platform == "linux":
    import resource

    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
