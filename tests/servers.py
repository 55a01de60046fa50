"""Fixtures for the tests that need a server. Each server listens on the loopback address and ends with the run."""

import logging
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import uuid
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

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


@contextmanager
def running_postgres():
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


@pytest.fixture(scope="session")
def postgres_server():
    with running_postgres() as url:
        yield url


@pytest.fixture
def postgres(postgres_server):
    """Gives a new, empty database."""
    name = f"db_{uuid.uuid4().hex}"
    Database(f"{postgres_server}/postgres").run(f"CREATE DATABASE {name}")
    return Database(f"{postgres_server}/{name}")


class Bucket:
    def __init__(self, client, name, sent):
        self._client, self._name, self.url, self.sent = client, name, f"s3://{name}", sent

    def put(self, key, content):
        self._client.put_object(Bucket=self._name, Key=key, Body=content)

    def get(self, key):
        return self._client.get_object(Bucket=self._name, Key=key)["Body"].read()

    def keys(self):
        return [entry["Key"] for entry in self._client.list_objects_v2(Bucket=self._name).get("Contents", ())]


@contextmanager
def running_s3():
    """Starts a stand-in for S3. Gives an empty bucket, which lists the sizes of what it has `sent`."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    moto, sent = DomainDispatcherApplication(create_backend_app), []

    def counting(request, respond):
        for chunk in moto(request, respond):
            sent.append(len(chunk))
            yield chunk

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, counting, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url, name = f"http://127.0.0.1:{server.port}", f"b{uuid.uuid4().hex}"
    environment = {"AWS_ENDPOINT_URL": url, "AWS_ACCESS_KEY_ID": "tester", "AWS_SECRET_ACCESS_KEY": SECRET}
    environment |= {"AWS_DEFAULT_REGION": "us-east-1", "AWS_ALLOW_HTTP": "true", "AWS_EC2_METADATA_DISABLED": "true"}
    try:
        with mock.patch.dict(os.environ, environment):
            (client := boto3.Session().client("s3")).create_bucket(Bucket=name)
            yield Bucket(client, name, sent)
    finally:
        server.shutdown()


@pytest.fixture
def bucket():
    with running_s3() as bucket:
        yield bucket
