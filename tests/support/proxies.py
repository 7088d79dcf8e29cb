"""Real proxies on loopback: nginx in front of the service, and tinyproxy on its way out."""

import socket
import subprocess
from contextlib import suppress

from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.shared import program


class _Proxy:
    def __init__(self, port, name, *arguments):
        self.port, self._process = port, subprocess.Popen([program(name), *arguments])
        eventually(self._is_up)

    def _is_up(self):
        assert self._process.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def close(self):
        self._process.terminate()
        self._process.wait()


class Nginx(_Proxy):
    """It passes /tools/sky on with nginx's defaults, so without the browser's Host or scheme."""

    def __init__(self, folder, port, upstream, certificate=None):
        tls = f"ssl; ssl_certificate {certificate}; ssl_certificate_key {certificate}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (settings := folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off;"
            + "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
            + f"server {{ listen 127.0.0.1:{port} {tls if certificate else ''};"
            f"location /tools/sky/ {{ proxy_pass {upstream}; proxy_buffering off; }} "
            "location / { return 404; } } }"
        )
        super().__init__(port, "nginx", "-e", folder / "nginx.log", "-c", settings)


class Tinyproxy(_Proxy):
    """It asks for a password, and calls nothing but 127.0.0.1."""

    def __init__(self, folder):
        port, self._log = free_port(), folder / "proxy.log"
        (folder / "hosts").write_text("^127\\.0\\.0\\.1$\n")
        (settings := folder / "proxy.conf").write_text(
            f'Listen 127.0.0.1\nPort {port}\nLogFile "{self._log}"\nBasicAuth desk sesame\n'
            f'Filter "{folder}/hosts"\nFilterDefaultDeny Yes\n'
        )
        self.url = f"http://desk:sesame@127.0.0.1:{port}"
        super().__init__(port, "tinyproxy", "-d", "-c", settings)

    def has_passed(self, url):
        return url.partition("://")[2] in self._log.read_text()
