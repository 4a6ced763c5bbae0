import pytest
from compose import COUNTERS, Project, attempts_to_leave, in_network_of, inspect


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("project"))
    try:
        project.build()
        yield project
    finally:
        project.remove()


@pytest.fixture(autouse=True)
def nodes_stay_inside(project):
    """Whatever a test does to them, no node tries an outside address, from its container's start on."""
    yield
    print(project.compose("logs", "--no-color"))
    for node in project.nodes():
        if inspect(node)["State"]["Running"]:
            assert "default" not in in_network_of(node, "ip", "route")
            assert attempts_to_leave(in_network_of(node, "cat", *COUNTERS)) == 0


@pytest.fixture
def cluster(project):
    project.revive()
    return project
