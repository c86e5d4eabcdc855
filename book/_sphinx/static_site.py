"""Build a site that has no kernel behind it."""

import os
from typing import Any


def setup(app: Any) -> dict[str, bool]:
    os.environ["PYGAMES_STATIC"] = "1"  # the notebooks then draw their sliders in advance
    app.connect("html-page-context", _drop_live_code_scripts, priority=900)
    return {"parallel_read_safe": True}


def _drop_live_code_scripts(app: Any, page: str, template: str, context: dict, tree: Any) -> None:
    """Jupyter Book adds Thebe's scripts twice, even when it is off, which is a script error."""
    context["script_files"] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]
