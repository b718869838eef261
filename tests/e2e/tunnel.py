"""This SOCKS5 and HTTP proxy asks for a password, and leads to one port whatever is asked for."""

import socket
from base64 import b64decode
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Thread


class Tunnel(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port, self.asked = port, []  # It notes each client's login and wanted host.
        Thread(target=self.serve_forever, args=[0.01], daemon=True).start()


class Handler(StreamRequestHandler):
    def handle(self):
        self.server.asked.append(self.socks() if self.rfile.read(1) == b"\5" else self.connect())
        with socket.create_connection(("127.0.0.1", self.server.port)) as upstream:
            Thread(target=relay, args=[upstream, self.connection], daemon=True).start()
            relay(self.connection, upstream)

    def socks(self):
        self.counted()  # Skip the ways to log in that the client offers.
        self.wfile.write(b"\5\2")
        self.rfile.read(1)
        login = f"{self.counted()}:{self.counted()}"
        self.wfile.write(b"\1\0")
        assert self.rfile.read(4) == b"\5\1\0\3", "a connection to a host by its name"
        host = self.counted()
        self.rfile.read(2)
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        return login, host

    def connect(self):
        host, login = self.rfile.readline().split()[1].decode().rpartition(":")[0], ""
        while line := self.rfile.readline().strip():
            if line.lower().startswith(b"proxy-authorization:"):
                login = b64decode(line.split()[-1]).decode()
        self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        return login, host

    def counted(self):
        return self.rfile.read(self.rfile.read(1)[0]).decode()


def relay(source, target):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)
