import pytest


@pytest.fixture(autouse=True, scope="session")
def own_kernel_cache(tmp_path_factory):
    """The suite starts from an empty cache, and leaves the user's alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TVTORCH_CACHE", str(tmp_path_factory.mktemp("kernels")))
        yield
