"""Samples stand for every byte, within the error that the manual states."""

import math
import random
import re

from harness import preload
from recording import RecordingTest, bytes_under

# Each makes `block`, of `size` bytes.
WAYS = [
    "block = malloc(size)",
    "block = calloc(1, size)",
    "block = aligned_alloc(64, size)",
    "posix_memalign(&block, 4096, size)",
    "block = realloc(elsewhere(size - 1), size)",
    "block = realloc(elsewhere(size + 1), size)",
    "block = realloc(elsewhere(3 * size), size)",
    "block = realloc(realloc(elsewhere(size / 2), size - size / 16), size)",
]


def random_program(chance):
    """Returns its source, and the bytes that each site holds in the end."""
    source, calls, held = "void *elsewhere(size_t size) { return malloc(size); }\n", "", {}
    for number in range(12):
        low = int(2 ** chance.uniform(3, 19))
        sizes = [low + chance.randrange(low * chance.choice((1, 8))) for _ in range(7)]
        rounds, kept = min(20000, chance.randrange(5, 40) * 10 ** 6 // sum(sizes)) + 1, chance.randrange(1, 8)
        source += (f"void *site{number}(void *unused) {{ size_t sizes[] = {{{str(sizes)[1:-1]}}}; void *block;"
                   f"for (int i = 0; i < {7 * rounds}; i++) {{ size_t size = sizes[i % 7]; {WAYS[number % len(WAYS)]};"
                   f"if (i % 7 >= {kept}) free(block); }} return NULL; }}\n")
        calls += chance.choice((f"site{number}(NULL);",
                                f"pthread_create(&thread, NULL, site{number}, NULL); pthread_join(thread, NULL);"))
        held[f"site{number}"] = rounds * sum(sizes[:kept])
    return f"{source}int main(void) {{ pthread_t thread; {calls} }}", held


class Sampling(RecordingTest):
    def test_random_programs_are_within_the_stated_error(self):
        for seed in range(6):
            source, held = random_program(random.Random(seed))
            rate = (16 << 10, 64 << 10, 4 << 10)[seed % 3]
            self.record_any(self.program(source), profile_rate=rate, stats=seed // 5)
            stacks = self.report()["end"]
            self.assertEqual(bytes_under(stacks, "elsewhere"), 0)
            for site, size in held.items():
                # Six standard errors, and two samples for a site that has few.
                self.assertAlmostEqual(bytes_under(stacks, site), size, delta=6 * math.sqrt(size * rate) + 2 * rate,
                                       msg=f"seed {seed}, {site}")

    def test_small_blocks_resized_in_place_are_counted(self):
        self.record_any(self.program("""
            void *make_line(void) { return realloc(malloc(120), 128); }
            int main(void) { for (int i = 0; i < 300000; i++) make_line(); }"""))
        self.expect_held(self.report()["end"], make_line=128 * 300000)

    def scaled_profile(self):
        """The live bytes, as pprof works them out."""
        profile = (self.folder / "heap").read_text()
        rate = int(re.search(r"@ heap_v2/(\d+)", profile)[1])
        return sum(int(size) / -math.expm1(-int(size) / int(blocks) / rate)
                   for blocks, size in re.findall(r"^([1-9]\d*): (\d+) \[.*\] @ 0x", profile, re.M))

    def test_a_profile_of_mixed_sizes_scales_to_the_true_total(self):
        for small, large in ((1000, 8000000), (100, 100000), (20000, 200000)):
            counts = 64000000 // small, 128000000 // large
            program = self.program("int main(void) { for (int i = 0; i < %d; i++) malloc(i < %d ? %d : %d); }"
                                   % (sum(counts), counts[0], small, large))
            self.call(program, env=preload(profile="heap", profile_rate="64K"))
            self.assertAlmostEqual(self.scaled_profile() / 192e6, 1, delta=0.08)

    def test_memory_for_stacks_is_bounded_and_no_byte_or_site_is_lost(self):
        program = self.program("""
            void branch(int path) { if (path == 1) free(malloc(9999)); else if (path % 2) branch(path / 2);
                                    else branch(path / 2); }
            void late(void) { malloc(30000000); }
            int main(int count, char **words) { for (int i = 0; i < atoi(words[1]); i++) branch(1 << 30 | i); late(); }
            """)
        mapped = [self.stats(program, count, profile="heap", profile_rate="1K")["mapped_bytes"]
                  for count in (1, 200000)]
        self.assertLess(mapped[1] - mapped[0], 21 << 20)
        self.assertAlmostEqual(self.scaled_profile() / 30e6, 1, delta=0.01)
        self.assertRegex((self.folder / "heap").read_text(), r"\n1: 30000000 .*@( 0x\w+){3}")

    def test_forked_workers_sample_independently(self):
        self.record_any(self.program("""
            void keep_notes(void) { for (int i = 0; i < 4000; i++) malloc(1000 + i); }
            int main(void) {
                free(malloc(100));
                for (int i = 0; i < 8; i++) if (!fork()) return keep_notes(), 0;
                while (wait(NULL) > 0) {}
            }"""), record="rec.%p", profile_rate="512K")
        estimates = {bytes_under(self.report(path)["end"], "keep_notes") for path in self.folder.glob("rec.*")}
        self.assertGreater(len(estimates), 6)
