"""What to tell a user who has installed the library alone, and needs more."""

import json
from importlib.metadata import PackageNotFoundError, distribution


def advice(module: str) -> str:
    """Name the extra that brings a module, and the command that installs it.

    The package is on no index, so the command names the place from which it was installed.
    """
    extra = "pdf" if module.split(".")[0] in ("playwright", "pypdf") else "book"
    try:
        origin = json.loads(distribution("hiddenstates").read_text("direct_url.json") or "{}")
    except PackageNotFoundError:
        origin = {}
    address = ("git+" if "vcs_info" in origin else "") + origin.get("url", "")
    target = f"hiddenstates[{extra}] @ {address}" if address else f".[{extra}]"
    return (
        f"This needs the [{extra}] extra, since {module} is not installed. Add it with:\n"
        f'    python -m pip install "{target}"'
    )
