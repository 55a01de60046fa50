"""Fixtures for the tests that need a server. Each server listens on the loopback address and ends with the run."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import pytest

SECRET = "tr0ub4dor"


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Database:
    def __init__(self, url):
        self.url = url

    def connect(self):
        import psycopg

        return psycopg.connect(self.url, autocommit=True)

    def run(self, statements):
        """Runs some statements, and returns the rows of the first if it has any."""
        with self.connect() as connection:
            result = connection.execute(statements)
            return result.description and result.fetchall()


@pytest.fixture(scope="session")
def postgres_server():
    """Starts PostgreSQL in a temporary folder, and gives its URL without a database."""
    programs = Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))).parent
    owner, port = "postgres" if os.geteuid() == 0 else None, unused_port()  # PostgreSQL refuses to be root
    with tempfile.TemporaryDirectory() as home:
        Path(home, "secret").write_text(SECRET)
        if owner:
            shutil.chown(home, owner)

        def call(program, *arguments):
            environment = os.environ | {"PGDATA": f"{home}/cluster"}
            command = [programs / program, *arguments]
            subprocess.run(command, env=environment, user=owner, cwd=home, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "--username=tester", "--auth=scram-sha-256", "--pwfile=secret", "--encoding=UTF8", "--no-sync")
        settings = f"-c listen_addresses=127.0.0.1 -c port={port} -c unix_socket_directories= -c fsync=off"
        call("pg_ctl", "start", "--wait", "--log=log", f"--options={settings}")
        try:
            yield f"postgresql://tester:{SECRET}@127.0.0.1:{port}"
        finally:
            call("pg_ctl", "stop", "--mode=immediate")


@pytest.fixture
def postgres(postgres_server):
    """Gives a new, empty database."""
    name = f"db_{uuid.uuid4().hex}"
    Database(f"{postgres_server}/postgres").run(f"CREATE DATABASE {name}")
    return Database(f"{postgres_server}/{name}")
