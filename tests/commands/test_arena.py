"""memmgr arena."""

import os
import pty
import subprocess

from harness import MEMMGR, CommandTest

CLASSIC = """INITIALIZE 64
ALLOC 4
ALLOCALIGNED 3 16
ALLOC 2
FILL 32 3 171
FREE 16
SHOW ALLOCATIONS
SHOW USAGE
REALLOC 32 2
SHOW FREE
SHOW MAP 16
DUMP
"""
CLASSIC_OUTPUT = """16
32
47
OCCUPIED 4 bytes
FREE 16 bytes
OCCUPIED 15 bytes
OCCUPIED 14 bytes
FREE 15 bytes
2 blocks (5 bytes) used
15% efficiency
50% fragmentation
16
2 blocks (32 bytes) free
*****...*****...
00000000\t04 00 00 00 23 00 00 00  00 00 00 00 0E 00 00 00\x20
00000010\tAB AB 00 00 23 00 00 00  00 00 00 00 0F 00 00 00\x20
00000020\tAB AB AB 00 00 00 00 04  00 00 00 0E 00 00 00 00\x20
00000030\t00 00 00 00 00 00 00 00  00 00 00 00 00 00 00 00\x20
00000040
"""


class Arena(CommandTest):
    def arena(self, script, dialect="classic", status=0):
        feed = script if isinstance(script, bytes) else script.encode()
        return self.call(MEMMGR, "arena", f"--dialect={dialect}", feed=feed, status=status, timeout=20)

    def test_classic_however_it_is_saved(self):
        windows = CLASSIC.replace("\n", "\r\n")
        for script in (CLASSIC, CLASSIC.lower().replace(" ", " \t"), CLASSIC.replace("\n", "\r"), CLASSIC[:-1],
                       windows.encode("utf-8-sig"), windows.encode("utf-16"),
                       ("\ufeff" + windows).encode("utf-16-be")):
            self.assertEqual(self.arena(script).out, CLASSIC_OUTPUT)

    def test_echo_fills_across_blocks_and_zeroes_on_free(self):
        script = "INITIALIZE 40\r\nALLOC 1 \r\n\r\nALLOC 1\nALLOC 2\nFILL 12 3 255\nREALLOC 25 99\nDUMP"
        self.assertEqual(self.arena(script, "echo").out, (
            "INITIALIZE 40\nALLOC 1 \n12\n\nALLOC 1\n25\nALLOC 2\n38\nFILL 12 3 255\nREALLOC 25 99\n0\nDUMP\n"
            "00000000\t1A 00 00 00 00 00 00 00  01 00 00 00 FF 00 00 00 \n"
            "00000010\t00 00 00 00 00 00 00 00  00 00 00 00 00 00 00 00 \n"
            "00000020\t00 00 02 00 00 00 FF 00  \n"))

    def test_errors_give_the_line_and_the_cause(self):
        for lines, cause in (
                ("JUMP", "unknown command"), ("ALLOC", "write ALLOC size"), ("DUMP 1 2 3 4 5 6", "wrong number"),
                ("ALLOC -1", "not a decimal"), ("ALLOC 4294967296", "not a decimal"), ("SHOW", "followed by"),
                ("FILL 0 1 256", "not a byte"), ("FILL 60 4294967295 1", "past the end"),
                ("ALLOCALIGNED 1 0", "must not be 0"), ("FREE 17", "not the data index"),
                ("INITIALIZE 3", "at least 4"), ("INITIALIZE 4294967295", "over the limit"),
                ("SHOW MAP 4294967295", "over the limit"), ("DUMP" + " " * 5000, "over the limit"),
                ("DU\0MP", "not plain"), ("FINALIZE\nDUMP", "no arena"),
                ("FILL 4 1 4\nSHOW FREE", "damaged.*starts before"), ("FILL 0 4 255\nALLOC 1", "damaged.*past the end"),
                ("FILL 12 1 11\nFREE 16", "damaged.*less than"), ("FILL 12 4 255\nSHOW MAP 9", "damaged.*ends past")):
            done = self.arena(f"INITIALIZE 64\nALLOC 4\n{lines}\nALLOC 1\n", status=1)
            self.assertEqual(done.out, "16\n")
            self.assertRegex(done.err, rf"\Amemmgr: line {3 + lines.count(chr(10))}: .*{cause}.*\n\Z")
        self.assertIn("--dialect=classic", self.arena("INITIALIZE 9\nSHOW FREE", "echo", 1).err)

    def test_at_a_terminal_it_answers_at_once_and_survives_a_typo(self):
        keyboard, terminal = pty.openpty()
        arena = self.start(MEMMGR, "arena", "--dialect=classic", stdin=terminal, stdout=subprocess.PIPE,
                           stderr=subprocess.PIPE)
        os.write(keyboard, b"initialize 64\naloc 4\nalloc 4\n")
        self.assertEqual(arena.stdout.readline(), b"16\n")
        os.write(keyboard, b"\x04")
        self.assertRegex(arena.communicate(timeout=20)[1], rb"arena> memmgr: line 2: unknown")
