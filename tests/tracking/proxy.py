"""A proxy on loopback that stands before an MLflow server and fails the requests it is told to."""

import http.client
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

LOSE_ANSWER = "the server gets the request, and the client no answer"


class Proxy(ThreadingHTTPServer):
    """`fault(path, body)` gives None, `LOSE_ANSWER`, or a status and a text to answer with."""

    def __init__(self, server_port):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.behind = server_port
        self.uri = f"http://127.0.0.1:{self.server_port}"
        self.fault = lambda path, body: None
        self.paths = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.paths.append(self.path)
        fault = self.server.fault(self.path, body)
        if isinstance(fault, tuple):
            status, answer = fault[0], fault[1].encode()
        else:
            with closing(http.client.HTTPConnection("127.0.0.1", self.server.behind)) as server:
                server.request(self.command, self.path, body, dict(self.headers))
                response = server.getresponse()
                status, answer = response.status, response.read()
        if fault != LOSE_ANSWER:
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    do_GET = do_POST = do_PUT = relay

    def log_message(self, *_):
        pass
