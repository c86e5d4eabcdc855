"""Tell the notebooks that they are being built into a site with no kernel behind it."""

import os


def setup(app: object) -> dict[str, bool]:
    os.environ["PYGAMES_STATIC"] = "1"
    return {"parallel_read_safe": True}
