"""Where the book is published, and the addresses that follow from that."""

import os
import re
from typing import NamedTuple
from urllib.parse import quote

URL = "HIDDENSTATES_URL"
BRANCH = "notebooks"  # Colab and Binder read from a repository, and not from its site


class Home(NamedTuple):
    """A site, which ends in a slash, and its repository on GitHub. Either may be empty."""

    site: str = ""
    repository: str = ""

    def launchers(self, notebook: str) -> dict[str, str]:
        """Give the words and the address of each link that runs a notebook."""
        repository, file = self.repository, quote(notebook)
        colab = f"https://colab.research.google.com/github/{repository}/blob/{BRANCH}/{file}"
        binder = f"https://mybinder.org/v2/gh/{repository}/{BRANCH}?labpath={file}"
        return {"Open in Colab": colab, "Open in Binder": binder} if repository else {}

    def new_issue(self, title: str) -> str:
        """Give the address at which to report a mistake."""
        return f"https://github.com/{self.repository}/issues/new?title={quote(title)}"


def home() -> Home:
    """Read the setting: the address of a repository on GitHub, or of a site anywhere else."""
    if not (url := os.environ.get(URL, "").strip().rstrip("/")):
        return Home()
    if found := re.fullmatch(r"https://github\.com/([\w-]+)/([\w.-]+?)(\.git)?", url):
        host = f"{found[1].lower()}.github.io"
        path = "" if found[2].lower() == host else f"{found[2]}/"
        return Home(f"https://{host}/{path}", f"{found[1]}/{found[2]}")
    if re.fullmatch(r"https?://(?!(www\.)?github\.com\b)[\w.-]+(:\d+)?(/[\w.~%+-]+)*", url):
        return Home(f"{url}/")
    raise ValueError(
        f"{URL} is {url!r}; set it to a repository, like https://github.com/OWNER/NAME, or to the "
        "folder where the site will be, like https://example.org/book."
    )
