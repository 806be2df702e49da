"""A slip on the command line costs no file and no run, and completion prevents some."""

import re

from harness import BUILD, EMPTY, LIBRARY, MEMMGR, CommandTest, preload

PATH_FLAGS = ("--profile", "--map", "--record", "--output")


class Slips(CommandTest):
    def refused(self, *arguments, cause, status=2, env=None):
        self.assertRegex(self.call(MEMMGR, *arguments, status=status, env=env).err, rf"\Amemmgr: .*{cause}.*\n\Z")

    def test_no_file_of_the_users_is_replaced(self):
        script = self.folder / "start.sh"
        script.write_text("#!/bin/sh\n")
        self.call(MEMMGR, "run", "--profile=heap", "--map=map", "--record=rec", "true")
        self.call(MEMMGR, "run", "--profile", "heap", "--map", "map", "--record", "rec", "true")
        for flag in PATH_FLAGS:
            self.refused("run", flag, "./start.sh", "touch", "ran", cause=f"{flag} would .*start.sh")
            self.refused("run", flag, "--leaks", "touch", "ran", cause=f"{flag} needs a value.*--leaks")
        self.refused("run", "--map=heap", "true", cause="not a picture")
        self.refused("run", "--map=new", "--profile=new", "true", cause="own file")
        for flag in ("--html", "--pprof"):
            self.refused("report", flag, "rec", "rec", cause=f"{flag} would replace rec")
            self.refused("report", "rec", flag, "--json", cause=f"{flag} needs a value")
        self.assertIn("left as it is", self.call("true", env=preload(profile="start.sh")).err)
        self.assertEqual((script.read_text(), self.files()),
                         ("#!/bin/sh\n", ["heap", "map", "rec", "rec.previous.1", "start.sh"]))

    def test_paths_are_checked_before_the_run(self):
        for flag in PATH_FLAGS:
            for path in ("no/such", ".", "/proc/new"):
                self.refused("run", f"{flag}={path}", "touch", "ran", cause=f"{flag}: cannot write {path}")
        self.refused("run", "touch", "ran", env={"MEMMGR_MAP": "no/such"}, cause="MEMMGR_MAP: cannot write")
        (self.folder / "home").mkdir()
        self.call(MEMMGR, "run", "--map=~/heap.svg", "true", env={"HOME": str(self.folder / "home")})
        self.assertEqual((self.files(), (self.folder / "home/heap.svg").exists()), (["home"], True))

    def test_hints(self):
        self.refused("run", "--hugepages=0", "true", cause="did you mean --huge-pages=0")
        self.refused("run", "-leaks", "true", cause="did you mean --leaks")
        self.refused("report", "x", "--jsno", cause="did you mean --json")
        self.refused("compre", cause="did you mean compare")
        self.refused("ls", "-l", "a b", cause="did you mean: memmgr run ls -l 'a b'")
        self.refused("--leaks", "ls", cause="did you mean: memmgr run --leaks ls")
        self.refused("run", "true", env={"MEMMGR_STAT": "1"}, cause="did you mean MEMMGR_STATS")
        hint = self.call(MEMMGR, "compare", "echo a/ | tr a 'b'", status=127).err.split("write: ")[1]
        self.assertEqual(self.call("sh", "-c", hint).out, "b/\n")
        self.assertIn("unit is probably missing", self.call(MEMMGR, "run", "--limit=512", "true").err)
        self.assertNotIn("unit", self.call(MEMMGR, "run", "--limit=512M", "true").err)
        self.assertIn("nothing without --guard", self.call(MEMMGR, "run", "--guard-rate=5", "true").err)

    def test_each_row_of_compare_runs_what_its_name_says(self):
        self.refused("compare", "--with=memmgr,MEMMGR_LIMIT=5x", "true", cause="5x.*MEMMGR_LIMIT")
        self.call(MEMMGR, "compare", "--runs=1", "--only=glibc,memmgr", "sh", "-c",
                  'echo "${LD_PRELOAD##*/}$MEMMGR_SLABS" >>seen',
                  env={"LD_PRELOAD": f"{LIBRARY.name} {EMPTY.name}", "MEMMGR_SLABS": "0",
                       "LD_LIBRARY_PATH": f"{BUILD}:{EMPTY.parent}"})
        seen = {re.sub(r"\.so[.\d]*", "", line) for line in (self.folder / "seen").read_text().split()}
        self.assertEqual(seen, {"libbench-empty", "libmemmgr:libbench-empty"})

    def test_arena_scripts_may_have_comments_and_hexadecimal_numbers(self):
        script = "# é 🙂\nINITIALIZE 0x40 # bytes\nALLOC 00000010\nFILL 0000000C 0X1 0xfF\nFREE 0xc\nALLOC 40\n"
        self.assertEqual(self.call(MEMMGR, "arena", feed=script.encode()).out,
                         script.replace("010\n", "010\n12\n") + "12\n")
        for word in ("0x", "0x100000000", "1C", "0x0x1"):
            self.assertIn(word, self.call(MEMMGR, "arena", feed=f"INITIALIZE {word}".encode(), status=1).err)


class Completion(CommandTest):
    def test_bash(self):
        (self.folder / "heap.rec").touch()
        for words, expected in (("rep", "report"), ("run --hu", "--huge-pages"), ("run --leaks --rec", "--record="),
                                ("run --fit = b", "best"), ("run --map = he", "heap.rec"), ("report he", "heap.rec"),
                                ("run ls --l", ""), ("run --stats = 0 mkdi", "mkdir"),
                                ("arena --dialect=c", "--dialect=classic")):
            done = self.call("bash", "-c", 'source <("$0" completion bash); COMP_WORDS=(memmgr "$@"); COMP_CWORD=$#; '
                             '_memmgr; printf "%s\\n" "${COMPREPLY[@]}" | sort -u | head -1', MEMMGR, *words.split())
            self.assertEqual(done.out.strip(), expected, words)

    def test_zsh(self):
        (self.folder / "_memmgr").write_text(self.call(MEMMGR, "completion", "zsh").out)
        done = self.call("zsh", "-fc", r"""
            zmodload zsh/zpty; zpty shell zsh -fi
            zpty -w shell 'fpath+=("$PWD"); autoload compinit; compinit -u -D'
            zpty -w shell 'memmgr() { echo "<$*>" >typed; exit }'
            zpty -w shell $'memmgr ru\t--hug\t0 --fit=b\t'
            while zpty -r shell line; do :; done; cat typed""", timeout=60)
        self.assertEqual(done.out, "<run --huge-pages=0 --fit=best>\n")
