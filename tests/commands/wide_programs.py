"""Real programs print the same on memmgr as on glibc, and its statistics show that it served them."""

import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from harness import PROGRAMS, PYTHON, ROOT, CommandTest, preload

MODES = ({}, {"slabs": 0}, {"check": 1}, {"fit": "best"}, {"fit": "next", "slabs": 0})


class ProgramTest(CommandTest):
    def same(self, *command, modes=MODES, feed=b"", least=10, view=lambda done: done.stdout):
        settings = {"PYTHONMALLOC": "malloc"}
        expected = view(self.call(*command, env=settings, feed=feed, timeout=1500))
        self.assertTrue(expected)

        def check(**options):
            done = self.call(*command, env=settings | preload(**options), feed=feed, timeout=1500)
            self.assertEqual(view(done), expected, options)
            self.assertNotIn("memmgr", done.err.replace(str(self.folder), ""))

        check()  # counting shuts the fast path, so one run goes without it
        for mode in modes:
            (self.folder / "stats").write_text("")
            check(**mode, stats="json", output=self.folder / "stats")
            self.assertGreater(sum(each["allocations"] for each in self.reports("stats")), least)


class Programs(ProgramTest):
    def test_python(self):
        self.same(PYTHON, PROGRAMS / "objects.py", 1, least=100000)

    def test_perl(self):
        self.same("perl", PROGRAMS / "hashes.pl", 1, least=100000)

    def test_gcc(self):
        self.same("gcc", "-O2", "-S", "-o", "-", f"-I{ROOT}/src", f"-I{ROOT}/include",
                  ROOT / "src/core/core.c", least=10000)

    def test_git(self):
        self.same("sh", "-ec", 'rm -rf r; git init -q r; cp -r "$0" r; cd r; git add .; git write-tree; '
                  "git repack -adq --threads=4; git grep --threads=4 -c lock", ROOT / "src", least=1000)

    def test_sqlite(self):
        self.same("sqlite3", feed=b".parameter set :scale 1\n" + (PROGRAMS / "tables.sql").read_bytes(),
                  least=10000)

    def test_cxx(self):
        self.call("g++", PROGRAMS / "templates.cc")
        self.same("./a.out", least=10000)

    def test_threaded_sort_and_xz(self):
        lines = "".join(f"{i * 7919 % 300007}\n" for i in range(300000)).encode()
        self.same("sort", "--parallel=4", "-S", "64M", feed=lines, least=3)
        self.same("xz", "-T4", "-0", "--block-size=200000", feed=lines)

    def test_php_with_its_extensions(self):
        script = ("$d = new DOMDocument; $d->loadXML('<a>' . str_repeat('<b>é</b>', 5000) . '</a>');"
                  "$s = new SQLite3(':memory:'); echo mb_strtoupper($d->saveXML()), $s->querySingle('select 6 * 7');")
        self.same("env", "USE_ZEND_ALLOC=0", "php", "-r", script, least=10000)
        self.same("php", "-r", script, modes=MODES[:1], least=10000)

    def test_under_a_library_that_fakes_the_time(self):
        self.same("faketime", "-f", "@2001-02-03 04:05:06", "perl", "-e",
                  "$h{$_} = 'x' x $_ for 1 .. 5000; print +(localtime)[5]", least=5000)

    def test_node(self):
        self.same("node", "-e", "const z = require('zlib'); let n = 0; for (let i = 0; i < 300; i++) "
                  "n += z.gzipSync(Buffer.alloc(i * 999, i)).length; console.log(n)", least=1000)

    def test_stress_ng(self):
        self.same("stress-ng", "--malloc", 2, "--malloc-ops", 20000, "--malloc-pthreads", 3,
                  "--malloc-max", 2000, "--verify", modes=MODES[:2],
                  view=lambda done: " successful run completed" in done.err + done.out)

    def test_memcached_under_load(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        server = self.start("memcached", "-l", "127.0.0.1", "-p", port, "-U", 0, "-t", 4, "-u", "root",
                            stderr=subprocess.PIPE, env=preload(stats="json"))

        def client(number):
            deadline = time.monotonic() + 20
            while (connection := socket.socket()).connect_ex(("127.0.0.1", port)):
                connection.close()
                self.assertLess(time.monotonic(), deadline)
                time.sleep(0.05)
            with connection, connection.makefile("rb") as replies:
                for i in range(100):
                    value = bytes([65 + number % 26]) * (i * 97 + 1)
                    connection.sendall(b"set k%d 0 0 %d noreply\r\n%s\r\nget k%d\r\n"
                                       % (number, len(value), value, number))
                    self.assertEqual([replies.readline() for _ in range(3)][1], value + b"\r\n")

        with ThreadPoolExecutor(8) as clients:
            list(clients.map(client, range(64)))
        server.terminate()
        self.assertRegex(server.communicate(timeout=30)[1], rb'"program":"memcached","allocations":\d\d\d')
