"""MEMMGR_GUARD: what it catches, what it says, and that it is safe to leave on."""

import re
import signal

from harness import MEMMGR, SUBJECT, CommandTest, preload

FAULTY = SUBJECT.with_name("faulty")
EVERY_BLOCK = preload(guard=1, guard_rate=1)
RUN = [MEMMGR, "run", "--guard", "--guard-rate=1"]
SEGV, ABRT = -signal.SIGSEGV, -signal.SIGABRT
BUG = "void bug(void) { volatile char *block = malloc(64); free(block); block[3] = 1; }"


def stacks_in(report):
    """Each title, with its thread and the text of its frames."""
    return {title: (thread, frames)
            for title, thread, frames in re.findall(r"^  ([a-z ]+) by thread (\d+) at:\n((?:    .*\n)+)", report, re.M)}


class Catches(CommandTest):
    def expect_report(self, done, words, size, **functions):
        self.assertRegex(done.err, rf"\Amemmgr: {words}: block 0x\w+ of {size} bytes ")
        stacks = stacks_in(done.err)
        for title, function in functions.items():
            self.assertRegex(stacks[title.replace("_", " ")][1], rf"\b{function} at .*faulty.cc:\d+", done.err)
        return stacks

    def test_each_bug_at_each_size_and_from_another_thread(self):
        for size, where in ((16, []), (5008, []), (1 << 20, []), (4 << 20, []), (48, ["thread"])):
            for access, title in (("read", "read"), ("write", "written")):
                for bug, words, place in (("overflow", "overflow", f"{size}, 0 bytes after its end"),
                                          ("underflow", "underflow", "-1, 1 byte before its start"),
                                          ("after_free", f"{access} after free", size // 2)):
                    with self.subTest(size=size, access=access, bug=bug):
                        done = self.until_it_faults(f"{access}_{bug}", size, "malloc", *where)
                        stacks = self.expect_report(done, words, size, allocated="make_block", **{title: "touch_block"},
                                                    **{"freed": "drop_block"} if bug == "after_free" else {})
                        self.assertIn(f"was {title} at offset {place}\n", done.err)
                        self.assertEqual(stacks[title][0] != stacks["allocated"][0], bool(where))

    def until_it_faults(self, *arguments):
        """A write at the far end from the guard page is found at the free."""
        for _ in range(40):
            done = self.call(*RUN, FAULTY, *arguments, status=None)
            if done.returncode != ABRT:
                break
        self.assertEqual(done.returncode, SEGV, done.err)
        return done

    def test_every_allocation_call(self):
        for call in "calloc realloc memalign aligned_alloc posix_memalign valloc new aligned_new".split():
            with self.subTest(call=call):
                done = self.call(*RUN, FAULTY, "read_overflow", 8192, call, status=SEGV)
                self.expect_report(done, "overflow", 8192, read="touch_block", allocated="make_block")

    def test_an_overflow_within_the_page_is_found_at_free(self):
        for size in (0, 1, 13, 5001, (1 << 20) + 1):
            done = self.call(*RUN, FAULTY, "write_overflow", size, status=ABRT)
            self.expect_report(done, "overflow", size, allocated="make_block", freed="drop_block")

    def test_bad_frees(self):
        done = self.call(*RUN, FAULTY, "double_free", 100, "malloc", "thread", status=ABRT)
        self.expect_report(done, "double free", 100, allocated="make_block", freed="drop_block",
                           used_again="drop_block")
        done = self.call(*RUN, FAULTY, "inner_free", 100, status=ABRT)
        self.expect_report(done, "invalid pointer", 100, allocated="make_block", given_back="drop_block")

    def test_under_a_plain_preload_symbolize_names_the_faulting_line(self):
        program = self.program(f"{BUG}\nint main(void) {{ bug(); }}")
        report = self.call(program, env=EVERY_BLOCK, status=SEGV).stderr
        self.assertRegex(self.call(MEMMGR, "symbolize", feed=report).out,
                         r"written by thread \d+ at:\n    #0 bug at .*c:1\n")

    def test_a_freed_block_stays_closed_while_thousands_come_and_go(self):
        program = self.program("""int main(void) {
            char *stale = malloc(77); free(stale);
            for (int i = 0; i < 30000; i++) free(malloc(100));
            return *stale; }""")
        self.assertRegex(self.call(program, env=EVERY_BLOCK, status=SEGV).err, r"read after free: block \w+ of 77 ")

    def test_long_lived_blocks_do_not_use_up_the_room(self):
        program = self.program(BUG + """
            void scatter(int depth, int way) { if (!depth) malloc(50); else if (way & 1) scatter(depth - 1, way / 2);
                                               else scatter(depth - 1, way / 2); }
            int main(int argc, char **argv) {
                for (int i = 0; i < 600000; i++) {
                    char *block = malloc(64);
                    if (i < 200000) scatter(7, i);
                    else if (argc > 1) bug();
                    else { free(block); *block = 1; }
                } }""")
        for from_another_site in ([], ["yes"]):
            self.assertIn("write after free", self.call(program, *from_another_site, env=EVERY_BLOCK, status=SEGV).err)

    def test_one_block_in_the_rate_is_guarded(self):
        program = self.program(r"""#include <malloc.h>
            int main(int argc, char **argv) {
                int guarded = 0;
                for (int i = 0; i < atoi(argv[1]); i++) {
                    void *block = malloc(atoi(argv[2]));
                    guarded += malloc_usable_size(block) % 2;
                    free(block);
                }
                printf("%d", guarded); }""")
        for options, rate, size in (({}, 10000, 41), ({"stats": 1}, 1000, 41), ({"profile": "heap"}, 1000, 41),
                                    ({}, 2, 41), ({}, 100, 5001), ({}, 100, 300001)):
            options |= {"guard_rate": rate} if rate != 10000 else {}
            guarded = int(self.call(program, 1000 * rate, size, env=preload(guard=1, **options)).out)
            self.assertAlmostEqual(guarded, 1000, delta=170, msg=(options, size))  # five standard deviations


class Signals(CommandTest):
    HANDLER = BUG + r"""
        #include <setjmp.h>
        sigjmp_buf back;
        void crash(int number) { write(1, "crash handler\n", 14); }
        void recover(int number, siginfo_t *info, void *context)
            { siglongjmp(back, info->si_addr == (void *)8 ? 1 : 2); }
        void *blocked(void *unused) { bug(); }
    """

    def run_main(self, main, *flags, status=SEGV):
        return self.call(self.program(f"{self.HANDLER} int main(void) {{ {main} }}", *flags), env=EVERY_BLOCK,
                         status=status)

    def test_the_programs_crash_handler_runs_after_the_report(self):
        for install in ("signal(SIGSEGV, crash)", "__sysv_signal(SIGSEGV, crash)",
                        "sigaction(SIGSEGV, &(struct sigaction){crash, .sa_flags = SA_RESETHAND}, NULL)"):
            done = self.run_main(f"{install}; bug();")
            self.assertEqual(done.out, "crash handler\n")
            self.assertIn("write after free", done.err)

    def test_the_program_sees_its_own_action_and_gets_its_own_faults(self):
        done = self.run_main("""
            struct sigaction old;
            if (signal(SIGSEGV, crash) != SIG_DFL) return 1;
            sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = recover, .sa_flags = SA_SIGINFO}, &old);
            if (old.sa_handler != crash || old.sa_flags & SA_SIGINFO) return 2;
            if (!vfork()) { signal(SIGSEGV, SIG_DFL); _exit(0); }
            switch (sigsetjmp(back, 1)) { case 0: *(volatile char *)8 = 1; case 2: return 3; }
            char *page = valloc(5000);
            mprotect(page, 5000, PROT_NONE);
            if (!sigsetjmp(back, 1)) *page = 1;
            free(page);""", status=0)
        self.assertEqual(done.err, "")

    def test_other_faults_and_sent_signals_do_what_they_did(self):
        for main, status in (("*(volatile char *)8 = 1;", SEGV), ("raise(SIGSEGV);", SEGV),
                             ("signal(SIGSEGV, SIG_IGN); raise(SIGSEGV);", 0),
                             ("signal(SIGSEGV, SIG_IGN); *(volatile char *)8 = 1;", SEGV)):
            self.assertEqual(self.run_main(main, status=status).err, "")

    def test_on_a_small_signal_stack_in_a_blocked_thread_and_in_a_fork(self):
        for main in ("""char *pages = mmap(NULL, 1 << 16, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
                        mprotect(pages + 32768, 32768, PROT_READ | PROT_WRITE);
                        if (sigaltstack(&(stack_t){pages + 32768, 0, sysconf(_SC_MINSIGSTKSZ) + 6144}, NULL)) return 1;
                        sigaction(SIGSEGV, &(struct sigaction){crash, .sa_flags = SA_ONSTACK}, NULL); bug();""",
                     """sigset_t all; sigfillset(&all); pthread_sigmask(SIG_BLOCK, &all, NULL);
                        pthread_t thread; pthread_create(&thread, NULL, blocked, NULL); pthread_join(thread, NULL);""",
                     "int status; if (!fork()) bug(); wait(&status); raise(WTERMSIG(status));"):
            self.assertEqual(list(stacks_in(self.run_main(main, "-Wl,-z,now").err)), ["written", "allocated", "freed"])


class Bounds(CommandTest):
    def test_mappings_at_a_rate_of_one(self):
        program = self.program(r"""int main(void) {
            for (int i = 0; i < 500000; i++) i % 2 ? free(memset(malloc(i % 9000), 1, i % 9000)) : (void)malloc(8);
            char command[99];
            sprintf(command, "wc -l </proc/%d/maps", getpid());
            return system(command); }""")
        self.assertIn(int(self.call(program, env=EVERY_BLOCK).out), range(8000, 16500))

    def test_a_block_that_grows_by_bytes_is_not_copied_each_time(self):
        program = self.program("""int main(void) {
            char *block = NULL; int moves = 0;
            for (int size = 1; size < 1000000; size++)
                { char *old = block; moves += (block = realloc(block, size)) != old; }
            return moves > 5000; }""")
        self.call(program, env=EVERY_BLOCK)
