import hypothesis
import pytest
from servers import bucket, postgres, postgres_server  # noqa: F401

from dyadsql.cli.commands import invoke

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Makes files in an empty folder, which is the working directory."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def cli(write, capsys):
    """Runs the command line in this process, and gives its exit status, output and messages."""

    def run(*arguments):
        status = invoke(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return run
