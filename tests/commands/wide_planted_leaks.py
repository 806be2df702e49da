"""A leak in a server is named first, by the user's own function, in the text and on the page."""

import http.client
import os
import re
import signal
import subprocess
import time
import unittest

from harness import MEMMGR, PYTHON
from page import PageTest

NODE_SERVER = """
const sessions = [];
function rememberSession() { sessions.push(Buffer.alloc(100000, 1)); }
function renderPage() { return Buffer.alloc(50000, 2); }
const server = require("http").createServer((request, response) => { rememberSession(); response.end(renderPage()); });
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
"""

FORKING_SERVER = r"""
#include <netinet/in.h>
void *load_routes(void) { return memset(malloc(30000000), 1, 30000000); }
void remember_session(void) { memset(malloc(100000), 1, 100000); }
void answer(int client) {
    char *request = malloc(200000);
    read(client, request, 200000);
    remember_session();
    dprintf(client, "HTTP/1.0 200 OK\r\n\r\n");
    free(request);
    close(client);
}
int main(void) {
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0), size = sizeof address;
    bind(listener, &address, size); listen(listener, 9); getsockname(listener, &address, &size);
    load_routes();
    dprintf(1, "%d\n", ntohs(address.sin_port));
    for (int i = 0; i < 4; i++)
        if (!fork()) for (;;) answer(accept(listener, NULL, NULL));
    pause();
}
"""

PYTHON_SERVER = """
import http.server
sessions = []
def remember_session():
    sessions.append("s" * (100000 + len(sessions)))
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        remember_session()
        self.send_response_only(200)
        self.end_headers()
server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""
NEW_PYTHON = os.environ.get("PYTHON_WITH_PERF", PYTHON)


class PlantedLeaks(PageTest):
    def expect_named_first(self, function, *command):
        server = self.start(MEMMGR, "run", "--stats=0", "--record=rec", *command, stdout=subprocess.PIPE,
                            start_new_session=True)
        self.addCleanup(lambda: os.path.exists(name := f"/tmp/perf-{server.pid}.map") and os.remove(name))
        try:
            port = int(server.stdout.readline())
            for _ in range(600):
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
                connection.request("GET", "/")
                connection.getresponse().read()
                connection.close()
                time.sleep(0.002)
        finally:
            os.killpg(server.pid, signal.SIGKILL)
        server.stdout.read()
        self.assertRegex(re.search(r"\n\n(.*\n.*)", self.text())[1], rf"\AGrowing steadily:\n.*/s +{function}\b")
        self.open_page()
        self.assertEqual(self.sites()[0], function)
        self.assertIn(f"Growing steadily: {function}", self.element("#verdict").text)

    def test_in_node(self):
        (self.folder / "server.js").write_text(NODE_SERVER)
        self.expect_named_first("rememberSession", "node", "--perf-basic-prof", "--interpreted-frames-native-stack",
                                "server.js")

    def test_in_a_forking_server(self):
        self.expect_named_first("remember_session", self.program(FORKING_SERVER))

    @unittest.skipIf(subprocess.call([NEW_PYTHON, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]),
                     "set PYTHON_WITH_PERF to a Python of 3.12 or later")
    def test_in_python(self):
        (self.folder / "server.py").write_text(PYTHON_SERVER)
        self.expect_named_first("remember_session", NEW_PYTHON, "-X", "perf", "server.py")
