"""Servers on loopback that can be told to misbehave."""

import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        self.server.request_lines.append(self.requestline)
        self.server.headers.append(self.headers)
        answers = self.server.answers[self.path.partition("?")[0]]
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if callable(answer):
            # The client is expected to hang up.
            with suppress(OSError):
                self.wfile.writelines(answer())
            return
        status, headers, body = answer
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        """Quiet."""


@contextmanager
def web_server(tls=None):
    """`answers` has, by path, the status, headers and body of each reply in turn. The last one repeats.

    A reply may instead be a function that yields its raw bytes.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.requests, server.answers = [], {}
        server.request_lines, server.headers = [], []
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def repeating(start, piece, times, pause=0.0):
    """A raw reply that goes on and on, without being held in memory."""

    def reply():
        yield start
        for _ in range(times):
            time.sleep(pause)
            yield piece

    return reply
