import pytest

from project import hiddenstates


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """A new course folder, outside the checkout."""
    outside = tmp_path_factory.mktemp("classroom")
    assert hiddenstates(outside, "init", "my course").returncode == 0
    return outside / "my course"
