"""A local HTTP server that plays a script of replies."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def reply(body=b"", status=200, **headers):
    """A length of None leaves the header out."""
    return status, {"Content-Length": len(body)} | {name.replace("_", "-"): v for name, v in headers.items()}, body


SILENCE = None, {}, b""


@contextlib.contextmanager
def serving(*replies):
    """Yields the address and the requests so far. The last reply repeats."""
    seen, done = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, body = replies[min(len(seen), len(replies) - 1)]
            seen.append((self.path, self.headers, sent))
            if status is None:
                done.wait(5)
                return
            self.send_response(status)
            for name, value in headers.items():
                if value is not None:
                    self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            done.set()
            server.shutdown()
