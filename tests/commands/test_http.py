"""What the HTTP client does, and where a redirect may lead. Names and connections are faked throughout."""

import base64
import datetime
import gzip
import logging
import socket
import ssl
import subprocess
import sys
import zlib
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import mp3fix
from corpus.streams import base
from mp3fix.storage import fetch
from tests.commands.intake import fetched, memory_below, taken_in, tar_of
from tests.helpers import ENVIRONMENT, files_in, run
from tests.servers import repeating, web_server

GOOD = base("cbr")
DATA = (200, {}, b"data")
# No packet goes to any of these.
PUBLIC, OTHER_PUBLIC, PRIVATE = "11.0.0.1", "11.0.0.2", "10.0.0.1"


class Network:
    """Whatever address is asked for, a connection reaches a loopback server of this test or nothing."""

    def __init__(self, servers):
        self._servers = servers
        # By name, the addresses of each lookup in turn. The last answer repeats.
        self.names = {}
        self.routes = {}
        self.connections = []

    def server(self, name, address, port=80, tls=None):
        server = self._servers.enter_context(web_server(tls))
        self.names[name] = [[address]]
        self.routes[address, port] = server.server_port
        server.answers["/b"] = [DATA]
        return server


@pytest.fixture(autouse=True)
def network(monkeypatch):
    real_lookup, real_connect = socket.getaddrinfo, socket.socket.connect

    def look_up(host, port, *_):
        if answers := network.names.get(host):
            addresses = answers.pop(0) if len(answers) > 1 else answers[0]
        else:
            # With this flag no name server is asked.
            addresses = [real_lookup(host, None, flags=socket.AI_NUMERICHOST)[0][4][0]]
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (address, port or 0)) for address in addresses]

    def connect(sock, address):
        network.connections.append(address)
        if address not in network.routes:
            raise ConnectionRefusedError("Connection refused")
        real_connect(sock, ("127.0.0.1", network.routes[address]))

    with ExitStack() as servers:
        network = Network(servers)
        monkeypatch.setattr(socket, "getaddrinfo", look_up)
        monkeypatch.setattr(socket, "getfqdn", str)
        monkeypatch.setattr(socket.socket, "connect", connect)
        monkeypatch.setattr(socket.socket, "connect_ex", connect)
        monkeypatch.setattr(fetch, "_SECONDS_BEFORE_RETRIES", (0, 0, 0))
        monkeypatch.setenv("no_proxy", "direct.test")
        yield network


@pytest.fixture
def site(network):
    return network.server("site.test", PUBLIC)


def to(location, status=302):
    return [(status, {"Location": location}, b"")]


def test_early_hints_are_passed_over(site):
    hints = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
    site.answers["/a"] = [lambda: [hints, hints, b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ndata"]]
    assert fetched("http://site.test/a") == b"data"


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("/x/../b?s=%2f%7E{|}`", "/x/../b?s=%2f%7E{|}`"),
        ("//b?", "//b?"),
        ("?a", "/?a"),
        ("/\xe9 b#part", "/%C3%A9%20b"),
    ],
)
def test_the_address_is_sent_as_it_is(site, typed, sent):
    site.answers.update(dict.fromkeys((sent.partition("?")[0], "/b"), (DATA,)))
    assert fetched(f"http://site.test{typed}") == b"data"
    assert site.request_lines == [f"GET {sent} HTTP/1.1"]


def test_credentials_follow_a_redirect_only_to_the_same_host(network, site):
    other = network.server("other.test", OTHER_PUBLIC)
    site.answers |= {"/1": to("/2"), "/2": to("http://site.test/3"), "/3": to("http://other.test/b")}
    assert fetched("http://me:p%40ss@site.test/1") == b"data"
    basic = "Basic " + base64.b64encode(b"me:p@ss").decode()
    assert [headers["Authorization"] for headers in site.headers + other.headers] == [*[basic] * 3, None]


def test_no_secret_reaches_the_applications_log(site, caplog):
    site.answers["/a"] = to("/b?SECRET")
    with caplog.at_level(logging.INFO):
        assert fetched("http://me:SECRET@site.test/a?SECRET") == b"data"
        logging.getLogger("httpx2").info("the application's own request")
    assert caplog.messages == ["the application's own request"]


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("7", 7),
        ("Mon, 05 Jan 2026 10:00:09 GMT", 9),
        ("Monday, 05-Jan-26 10:00:09 GMT", 9),
        ("Mon Jan  5 10:00:09 2026", 9),
        ("Mon, 05 Jan 2026 09:00:00 GMT", 0),
        ("soon", 0),
    ],
)
def test_retry_after(site, monkeypatch, asked, seconds):
    pauses = []
    monkeypatch.setattr(fetch, "time", SimpleNamespace(sleep=pauses.append))
    busy = f"HTTP/1.1 503 Busy\r\nDate: Mon, 05 Jan 2026 10:00:00 GMT\r\nRetry-After: {asked}\r\n\r\n"
    site.answers["/a"] = [lambda: [busy.encode()], DATA]
    assert (fetched("http://site.test/a"), pauses) == (b"data", [seconds])


@pytest.mark.parametrize(
    ("encoding", "pack"), [("gzip", gzip.compress), ("X-Gzip", gzip.compress), ("deflate", zlib.compress)]
)
def test_the_size_limit_holds_for_a_compressed_body(site, encoding, pack):
    site.answers["/a"] = [
        (200, {"Content-Encoding": encoding}, pack(body)) for body in (GOOD, bytes(48 << 20))
    ]
    assert fetched("http://site.test/a") == GOOD
    with memory_below(16):
        assert fetched("http://site.test/a", limits={"file_size": 9}) == bytes(10)


@pytest.mark.parametrize(
    ("encoding", "body", "said"),
    [
        ("gzip, gzip", gzip.compress(gzip.compress(GOOD)), "not supported: gzip, gzip"),
        ("compress", GOOD, "not supported: compress"),
        ("gzip", gzip.compress(GOOD)[:-99], "broke off"),
    ],
    ids=["layers", "unknown", "cut"],
)
def test_a_body_that_cannot_be_decoded_is_no_file(site, encoding, body, said):
    site.answers["/a"] = [(200, {"Content-Encoding": encoding}, body)]
    with pytest.raises(OSError, match=said):
        fetched("http://site.test/a")


def test_an_encoding_that_is_no_compression_is_ignored(site):
    site.answers["/a"] = [(200, {"Content-Encoding": "UTF-8"}, b"data")]
    assert fetched("http://site.test/a") == b"data"


def test_a_public_chain_as_podcasts_have(network, site):
    for number in range(1, 13):
        hop = network.server(f"hop{number}.test", f"11.0.1.{number}")
        hop.answers["/a"] = to(f"//hop{number + 1}.test/a", (301, 302, 303, 307, 308)[number % 5])
    hop.answers["/a"] = to("b?from=feed")
    network.names["hop1.test"] = [["2a00::1", "11.0.1.1"]]
    site.answers["/a"] = to("http://hop1.test/a")
    assert fetched("http://site.test/a") == b"data"


def test_a_loop_of_redirects_ends(site):
    site.answers["/a"] = to("/a")
    with pytest.raises(OSError, match="redirected more than 20 times"):
        fetched("http://site.test/a")


INNER = [
    *("127.0.0.1", "127.1", "2130706433", "0.0.0.0", PRIVATE, "172.16.0.1", "192.168.0.1", "169.254.0.1"),
    *("100.64.0.1", "224.0.0.1", "[::1]", "[::]", "[fe80::1]", "[fd00::1]", "[fec0::1]", "[::ffff:10.0.0.1]"),
    *(
        "[64:ff9b::a00:1]",
        "[2002:a00:1::]",
        "[::10.0.0.1]",
        "inner.test",
        "both.test",
        "site.test@inner.test",
    ),
]


@pytest.mark.parametrize("host", INNER)
def test_a_redirect_to_an_inner_address_makes_no_connection(network, site, host):
    network.names |= {"inner.test": [[PRIVATE]], "both.test": [[OTHER_PUBLIC, PRIVATE]]}
    site.answers["/a"] = to(f"http://{host}/b")
    with pytest.raises(OSError, match="redirected to the private address"):
        fetched("http://site.test/a")
    assert network.connections == [(PUBLIC, 80)]


def test_a_translated_public_address_is_public(network, site):
    network.server("other.test", "64:ff9b::b00:2")
    site.answers["/a"] = to("http://other.test/b")
    assert fetched("http://site.test/a") == b"data"


@pytest.mark.parametrize("name", ["site.test", "other.test"])
def test_a_name_that_changes_its_address_does_not_lead_inside(network, site, name):
    inner, _ = network.server("inner.test", PRIVATE), network.server("other.test", OTHER_PUBLIC)
    network.names[name].append([PRIVATE])
    site.answers["/a"] = to(f"http://{name}/b")
    assert (fetched("http://site.test/a"), inner.requests) == (b"data", [])


def test_an_inner_server_is_reached_if_it_was_named_or_is_listed(network, site):
    inner, beside = network.server("inner.test", PRIVATE), network.server("inner.test", PRIVATE, 81)
    inner.answers |= {"/self": to("/b"), "/beside": to("http://inner.test:81/b")}
    site.answers["/a"] = to("http://inner.test/b")
    assert fetched("http://inner.test/self") == b"data"
    assert fetched("http://site.test/a", allowed_hosts=["site.test", "inner.test:80"]) == b"data"
    with pytest.raises(OSError, match=r"private address inner\.test:81"):
        fetched("http://inner.test/beside")
    assert beside.requests == []


def test_the_gate_stores_nothing_of_an_inner_server(network, site, gate, tmp_path):
    inner = network.server("inner.test", PRIVATE)
    site.answers["/a.mp3"] = to("http://inner.test/b")
    assert "private address" in gate("http://site.test/a.mp3")["a.mp3"].remaining[0].message
    assert files_in(tmp_path / "reject") == ["site.test/a.mp3.reasons.json"]
    assert "private address" in taken_in("tar://::http://site.test/a.mp3")[0][1]
    with pytest.raises(OSError, match="chain of protocols"):
        fetched("simplecache::http://site.test/a.mp3")
    assert inner.requests == []


@pytest.mark.parametrize("location", ["file:///a", "ftp://site.test/a", "http://site.test:0/", "http://[x/"])
def test_a_redirect_to_what_is_no_http_address(network, site, location):
    site.answers["/a"] = to(location)
    with pytest.raises(OSError, match=r"not HTTP|not valid|answered 302"):
        fetched("http://site.test/a")
    assert len(network.connections) == 1


@pytest.mark.parametrize(
    ("entry", "allowed", "refused"),
    [
        ("Example.org", ["example.ORG", "example.org.:8"], ["a.example.org", "example.org:1@b.test", ""]),
        ("*.example.org", ["a.example.org", "a.b.example.org"], ["example.org", "badexample.org"]),
        ("*.example.org", [], ["b.test\\.example.org", "a.example.org.b.test", ".example.org"]),
        ("example.org:443", ["example.org", "example.org:443"], ["example.org:80", "example.org:0"]),
        ("[::1]:8", ["[::1]:8"], ["[::1]"]),
        ("::1", ["[::1]:8"], ["[::2]"]),
        ("b\xfccher.test", ["xn--bcher-kva.test", "b\xfccher.test"], ["bucher.test"]),
    ],
)
def test_which_hosts_an_entry_allows(entry, allowed, refused):
    for authority in allowed + refused:
        said = "the transfer failed" if authority in allowed else "allowed_hosts|not valid"
        with pytest.raises(OSError, match=said):
            fetched(f"https://{authority}/", allowed_hosts=[entry])


@pytest.mark.parametrize("variable", ["ALL_PROXY", "all_proxy", "http_proxy"])
def test_a_proxy_is_used_unless_no_proxy_names_the_host(network, monkeypatch, variable):
    proxy, _ = network.server("proxy.test", PRIVATE, 3128), network.server("direct.test", PUBLIC)
    monkeypatch.setenv(variable, "me:pw@proxy.test:3128")
    proxy.answers["http://site.test/b"] = [(200, {}, b"proxied")]
    assert (fetched("http://site.test/b"), fetched("http://direct.test/b")) == (b"proxied", b"data")
    assert [headers["Proxy-Authorization"] for headers in proxy.headers] == ["Basic bWU6cHc="]


@pytest.mark.parametrize("host", [PRIVATE, "inner.test", "intranet", "a.localhost", "a.internal."])
def test_a_proxy_is_not_asked_for_an_inner_address(network, monkeypatch, host):
    proxy = network.server("proxy.test", "10.0.0.2")
    network.names["inner.test"] = [[PRIVATE]]
    monkeypatch.setenv("ALL_PROXY", "http://proxy.test")
    proxy.answers |= {
        "http://site.test/a": to("http://cdn.test/a"),
        "http://cdn.test/a": to(f"http://{host}/"),
    }
    with pytest.raises(OSError, match="private address"):
        fetched("http://site.test/a")
    assert len(proxy.requests) == 2


def test_a_socks_proxy(network, monkeypatch):
    proxy, asked = network.server("proxy.test", PRIVATE, 1080), []

    class Socks(proxy.RequestHandlerClass):
        def handle(self):
            for answer in (b"\5\0", b"\5\0\0\1" + bytes(6)):
                asked.append(self.request.recv(99))
                self.request.sendall(answer)
            super().handle()

    proxy.RequestHandlerClass = Socks
    monkeypatch.setenv("ALL_PROXY", "socks5h://proxy.test:1080")
    assert fetched("http://site.test/b") == b"data" and b"site.test" in asked[1]


@pytest.fixture
def certificate(tmp_path):
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=site.test")
    valid = datetime.datetime(2020, 1, 1), datetime.datetime(2120, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("site.test")]), False)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "site.pem").write_bytes(secret + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return tmp_path / "site.pem"


def test_https_checks_the_name_and_keeps_the_deadline(network, certificate, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    site = network.server("site.test", PUBLIC, 443, tls)
    network.names["other.test"] = [[PUBLIC]]
    with pytest.raises(OSError, match="certificate verify failed"):
        fetched("https://site.test/b")
    assert len(network.connections) == 1
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert fetched("https://site.test/b") == b"data"
    with pytest.raises(OSError, match="mismatch"):
        fetched("https://other.test/b")
    site.answers["/slow"] = [repeating(b"HTTP/1.1 200 OK\r\n\r\n", b"x", 500, 0.02)]
    with pytest.raises(OSError, match="longer than the timeout"):
        fetched("https://site.test/slow", timeout=0.2)


def test_https_goes_through_a_proxys_tunnel(network, certificate, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    proxy, tunnels = network.server("proxy.test", PRIVATE), []
    handler = proxy.RequestHandlerClass

    class Tunnel(handler):
        def do_CONNECT(self):
            tunnels.append(self.path)
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            with tls.wrap_socket(self.request.dup(), server_side=True) as inside:
                handler(inside, self.client_address, proxy)

    proxy.RequestHandlerClass = Tunnel
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    monkeypatch.setenv("ALL_PROXY", "http://proxy.test")
    assert fetched("https://site.test/b?sig") == b"data"
    assert (tunnels, proxy.requests) == (["site.test:443"], [("GET", "/b?sig")])


@pytest.mark.parametrize(
    "form",
    [
        "file://{}.mp3",
        "FILE://{}.mp3",
        "local://{}.mp3",
        "simplecache::file://{}.mp3",
        "tar://::file://{}.tar",
    ],
)
@pytest.mark.parametrize("kind", [list, iter])
def test_with_allowed_hosts_no_url_names_a_local_file(gate, tmp_path, form, kind):
    (tmp_path / "a.mp3").write_bytes(GOOD)
    (tmp_path / "a.tar").write_bytes(tar_of([("a.mp3", GOOD)]))
    urls = kind([form.format((tmp_path / "a").as_posix())])
    (record,) = gate(urls, mp3fix.Policy(allowed_hosts=["site.test"])).values()
    assert "policy's allowed_hosts" in record.remaining[0].message and record.output is None


def test_with_allowed_hosts_a_list_takes_no_local_url(tmp_path):
    (tmp_path / "a.mp3").write_bytes(GOOD)
    (tmp_path / "a.tar").write_bytes(tar_of([("a.mp3", GOOD)]))
    (tmp_path / "p.toml").write_text('allowed_hosts = ["site.test"]')
    uri = (tmp_path / "a.mp3").as_uri()
    listing = "\n".join([uri, uri.replace("///", "/"), "tar://::a.tar"]).encode()
    done = run(
        "gate", "--files-from=-", "--policy=p.toml", "--accept=a", "--reject=r", stdin=listing, cwd=tmp_path
    )
    assert (done.returncode, done.stdout.count(b"policy's allowed_hosts"), files_in(tmp_path / "a")) == (
        2,
        3,
        [],
    )
    assert run("validate", "a.mp3", "tar://::a.tar", "--policy=p.toml", cwd=tmp_path).returncode == 0


def test_the_client_is_not_imported_without_a_url(tmp_path):
    (tmp_path / "a.mp3").write_bytes(GOOD)
    code = "import sys, mp3fix.cli.commands; assert mp3fix.gate('a.mp3', 'a', 'r').ok; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=ENVIRONMENT).split()
    assert b"mp3fix.storage.fetch" in loaded and b"httpx2" not in loaded
