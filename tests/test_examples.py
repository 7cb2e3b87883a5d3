"""Fetching the examples' data, from a server on loopback that stands in for the public one."""

import hashlib
import io
import runpy
import tarfile
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest

import jaxgeo as jg
from jaxgeo import examples

WELLS = b"x,y,depth\n0,0,800\n100,50,820\n"
DEPTHS = b"-70.1 -15.5 3848 74.4\n"
WELLS_ADDRESS = "/owner/survey/abc123/data/wells.csv"
ARCHIVE_ADDRESS = "/owner/survey/def456/all.tar.gz"
MADE_UP = examples.Example(
    credit="Measured by nobody.",
    repository="owner/survey",
    files=(
        examples.PublishedFile("abc123", "data/wells.csv", hashlib.sha256(WELLS).hexdigest()),
        examples.PublishedFile("def456", "all.tar.gz", hashlib.sha256(DEPTHS).hexdigest(), member="depths.dat"),
    ),
    local="made-up/published",
)


def archive(name, content):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as opened:
        member = tarfile.TarInfo(name)
        member.size = len(content)
        opened.addfile(member, io.BytesIO(content))
    return packed.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path not in self.server.files:
            self.send_error(404)
            return
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.server.files[self.path])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked = []
        running.files = {WELLS_ADDRESS: WELLS, ARCHIVE_ADDRESS: archive("inner/depths.dat", DEPTHS)}
        monkeypatch.setattr(examples, "HOST", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setitem(examples.EXAMPLES, "made-up", MADE_UP)
        monkeypatch.delenv("JAXGEO_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_files_are_downloaded_once_and_credited(server, tmp_path):
    folder = jg.fetch_example("made-up", tmp_path)
    assert sorted(path.name for path in folder.iterdir()) == ["SOURCE.txt", "depths.dat", "wells.csv"]
    assert (folder / "wells.csv").read_bytes() == WELLS
    assert (folder / "depths.dat").read_bytes() == DEPTHS
    source = (folder / "SOURCE.txt").read_text()
    assert MADE_UP.credit in source
    assert WELLS_ADDRESS in source
    assert jg.fetch_example("made-up", tmp_path) == folder
    assert server.asked == [WELLS_ADDRESS, ARCHIVE_ADDRESS]


@pytest.mark.parametrize(("name", "content"), [("wells.csv", WELLS), ("depths.dat", DEPTHS)])
def test_a_damaged_copy_is_downloaded_again(server, tmp_path, name, content):
    path = jg.fetch_example("made-up", tmp_path) / name
    path.write_bytes(content[:5])
    jg.fetch_example("made-up", tmp_path)
    assert path.read_bytes() == content
    assert len(server.asked) == 3


@pytest.mark.parametrize(
    ("address", "served", "message", "kept"),
    [
        (WELLS_ADDRESS, b"something else", "does not match", []),
        (WELLS_ADDRESS, None, "404", []),
        (ARCHIVE_ADDRESS, archive("depths.dat", b"something else"), "does not match", ["wells.csv"]),
        (ARCHIVE_ADDRESS, archive("other.dat", DEPTHS), "does not hold depths.dat", ["wells.csv"]),
        (ARCHIVE_ADDRESS, b"no archive", "could not be opened", ["wells.csv"]),
    ],
    ids=["changed", "gone", "changed member", "no member", "no archive"],
)
def test_a_wrong_download_is_refused_and_not_kept(server, tmp_path, address, served, message, kept):
    server.files[address] = served
    if served is None:
        del server.files[address]
    with pytest.raises(jg.InputError, match=f"(?s){address}.*{message}.*JAXGEO_DATA"):
        jg.fetch_example("made-up", tmp_path)
    assert [path.name for path in (tmp_path / "made-up").iterdir()] == kept


def test_a_local_data_folder_replaces_the_network(server, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXGEO_DATA", str(tmp_path))
    folder = tmp_path / "cases/made-up/published"
    folder.mkdir(parents=True)
    (folder / "wells.csv").write_bytes(WELLS)
    with pytest.raises(jg.InputError, match=r"lacks depths\.dat"):
        jg.fetch_example("made-up")
    (folder / "depths.dat").write_bytes(DEPTHS)
    assert jg.fetch_example("made-up") == folder
    assert server.asked == []


def test_an_unknown_example_lists_the_known_ones(server):
    with pytest.raises(jg.InputError, match="'bonin' or"):
        jg.fetch_example("bonnin")


@pytest.mark.parametrize("name", list(examples.EXAMPLES))
def test_each_real_case_is_made_again_from_its_published_files(name, cases, server, tmp_path, monkeypatch):
    example = examples.EXAMPLES[name]
    for file in example.files:
        content = (cases / example.local / file.name).read_bytes()
        address = f"/{example.repository}/{file.commit}/{file.path}"
        server.files[address] = archive(file.member, content) if file.member else content
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path / project)
    from_published = runpy.run_path(str(Path(__file__).parents[1] / "experiments/_cases.py"))["from_published"]

    made = from_published(name, tmp_path / "made")

    assert len(server.asked) == len(example.files)
    if (cases / name / "project.toml").exists():
        for table in ("stations.csv", "depths.csv"):
            expected = pd.read_csv(cases / name / table)
            pd.testing.assert_frame_equal(pd.read_csv(made / table), expected, check_dtype=False, rtol=0, atol=0.011)
        settings = [tomllib.loads((folder / "project.toml").read_text()) for folder in (made, cases / name)]
        assert settings[0] == settings[1]
    else:
        assert all((made / file.name).read_bytes() == (cases / name / file.name).read_bytes() for file in example.files)
