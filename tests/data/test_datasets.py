import hashlib
import math
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose

from pygames import DataError, ModelError, datasets
from pygames.__main__ import main
from pygames.datasets import SOURCES, Source

NAME = "warehouse_clubs"
# Made up, in the layout of the published files.
FILES = {
    "clubstore_county.csv": b"market,year,active1,active2,active3,lactive1,lactive2,lactive3,pop\n"
    b"7,1999,1,0,0,0,0,1,2\n",
    "ptrans.txt": b"\t1\t2\t\n1\t 3\t 1\t\n2\t 0\t 5\t\n",
}


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    """A loopback server that stands in for every publisher, and an empty cache."""
    folder, requests, mishaps = tmp_path / "published" / NAME, [], []
    folder.mkdir(parents=True)
    for name, content in FILES.items():
        (folder / name).write_bytes(content)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            requests.append(self.path)
            (mishaps.pop() if mishaps else SimpleHTTPRequestHandler.do_GET)(self)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    for name in SOURCES:
        source = Source(f"http://127.0.0.1:{server.server_port}/", hashes, "A credit.")
        monkeypatch.setitem(SOURCES, name, source)
    monkeypatch.delenv("PYGAMES_DATA", raising=False)
    monkeypatch.setenv("PYGAMES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(datasets, "SECONDS_BEFORE_RETRIES", (0, 0, 0))
    yield SimpleNamespace(
        folder=folder, requests=requests, mishaps=mishaps, cache=tmp_path / "cache"
    )
    server.shutdown()
    server.server_close()


def test_nothing_downloads_unasked(publisher):
    assert not datasets.available(NAME)
    with pytest.raises(DataError, match="make data"):
        datasets.warehouse_clubs()
    assert not publisher.requests and not publisher.cache.exists()


def test_one_download_fills_the_cache(publisher, capsys):
    assert main(["data"]) == 0 and main(["data", NAME]) == 0
    assert len(publisher.requests) == len(SOURCES) * len(FILES)
    assert "A credit." in capsys.readouterr().out
    row = datasets.warehouse_clubs().iloc[0]
    assert row[["period", "market_size", "action_1", "previous_3"]].tolist() == [1999, 2, 1, 1]
    assert_allclose(datasets.warehouse_club_sizes().transition, [[0.75, 0.25], [0, 1]])


def test_the_environment_variable_comes_before_the_cache(publisher, monkeypatch):
    assert datasets.download(NAME) == datasets.locate(NAME) == publisher.cache / NAME
    monkeypatch.setenv("PYGAMES_DATA", str(publisher.folder.parent))
    assert datasets.locate(NAME) == publisher.folder


@pytest.mark.parametrize("spoil", [lambda file: file.write_text("x"), lambda file: file.unlink()])
def test_a_wrong_or_missing_download_is_refused_and_not_kept(publisher, spoil, capsys):
    spoil(publisher.folder / "ptrans.txt")
    assert main(["data", NAME]) == 2
    assert "Could not download" in capsys.readouterr().err and not datasets.available(NAME)


def cut_short(handler):
    handler.send_response(200)
    handler.send_header("Content-Length", "100")
    handler.end_headers()
    handler.wfile.write(b"market")


@pytest.mark.parametrize(
    "mishap",
    [lambda h: h.send_error(503), lambda h: h.send_error(429), lambda h: None, cut_short],
    ids=["busy", "rate limit", "dropped", "cut short"],
)
def test_a_passing_failure_is_tried_again_and_a_lasting_one_reported(publisher, mishap):
    publisher.mishaps.extend([mishap] * 7)
    with pytest.raises(DataError, match="Could not download"):
        datasets.download(NAME)
    assert len(publisher.requests) == 4
    assert {file.name: file.read_bytes() for file in datasets.download(NAME).iterdir()} == FILES


def test_a_missing_file_is_asked_for_once(publisher):
    publisher.mishaps.append(lambda handler: handler.send_error(404))
    with pytest.raises(DataError, match="404"):
        datasets.download(NAME)
    assert len(publisher.requests) == 1


def test_a_changed_file_is_refused_and_a_download_repairs_it(publisher):
    (datasets.download(NAME) / "ptrans.txt").write_text("edited")
    with pytest.raises(DataError, match="ptrans.txt differs from the published file"):
        datasets.locate(NAME)
    assert (datasets.download(NAME) / "ptrans.txt").read_bytes() == FILES["ptrans.txt"]


@pytest.mark.parametrize("name", ["simulated_pharmacies.csv", "simulated_towns.csv"])
def test_examples_ship_in_the_package_and_say_that_they_are_simulated(name):
    assert b"SIMULATED" in datasets.example_file(name).read_bytes().splitlines()[0]
    with pytest.raises(ModelError, match=name):
        datasets.example_file("other.csv")


def test_unknown_name_is_refused():
    with pytest.raises(ModelError, match="'warehouse_clubs', 'theaters'"):
        datasets.available("clubs")


@pytest.mark.parametrize("name", SOURCES)
def test_real_files_have_the_recorded_checksums(name):
    if not datasets.available(name):
        pytest.skip("needs `make data`")
    assert datasets.locate(name).name == name


def test_theaters_are_joined_by_number_whatever_their_order_and_encoding(tmp_path, monkeypatch):
    dummies = ";".join(f"dummy{k}" for k in range(1, 10))
    made_up = {
        "firms.csv": 'id;name;firms2000;firms2001\n7;"Añil, X";1;2\n3;"B";0;4\n'.encode("latin-1"),
        "population.csv": b"id;name;pop2000;pop2001\n3;B;20000;21000\n7;A;50000;49000\n",
        "cov.csv": f"id;name;inc;{dummies}\n7;Añil;30;1{';0' * 8}\n3;B;10{';0' * 7};1;1\n".encode(),
    }
    (tmp_path / "theaters").mkdir()
    for name, content in made_up.items():
        (tmp_path / "theaters" / name).write_bytes(content)
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in made_up.items()}
    monkeypatch.setitem(SOURCES, "theaters", Source("", hashes, ""))
    monkeypatch.setenv("PYGAMES_DATA", str(tmp_path))
    panel = datasets.theaters()
    assert panel[["market", "period", "firms", "demand"]].to_numpy().tolist() == [
        [3, 2000, 0, 2.0],
        [3, 2001, 4, 2.1],
        [7, 2000, 1, 5.0],
        [7, 2001, 2, 4.9],
    ]
    assert panel[["mid_atlantic", "pacific", "diversity"]][::2].to_numpy().tolist() == [
        [0, 1, "low"],
        [1, 0, "high"],
    ]
    assert_allclose(panel["income"][::2], [math.log(0.5), math.log(1.5)])
