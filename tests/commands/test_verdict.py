"""What a report says grew, and what it says first."""

import re

from recording import RecordingTest

SHAPES = r"""
void *blocks[9000];
int count;
void open_session(void) { blocks[count++] = memset(malloc(300000), 1, 300000); }
void warm_cache(void) { malloc(300000); }
void fill_queue(void) { blocks[count++] = malloc(300000); }
void *load_table(void) { return malloc(20000000); }
void request(void) { free(malloc(200000)); usleep(4000); }
void drop_all(void) { while (count) free(blocks[--count]); }
#define TIMES(n) for (int i = 0; i < n; i++)
"""


class Verdict(RecordingTest):
    def growers(self, main):
        self.record_any(self.program(f"{SHAPES} int main(void) {{ void *table = load_table(); {main} }}"))
        section = re.search(r"Growing steadily:\n(.*?)\n\n", self.text(), re.DOTALL)
        return re.findall(r"/[sh] +(\w+) at", section[1]) if section else []

    def test_a_leak_before_a_clean_shutdown(self):
        self.assertEqual(self.growers("TIMES(200) open_session(), request(); drop_all(); free(table);"),
                         ["open_session"])

    def test_a_leak_before_and_between_quiet_spells(self):
        self.assertEqual(self.growers("""TIMES(200) { open_session(); request(); if (i == 99) sleep(1); }
                                         sleep(2); drop_all();"""), ["open_session"])

    def test_a_leak_after_a_quiet_start(self):
        self.assertEqual(self.growers("sleep(2); TIMES(200) open_session(), request();"), ["open_session"])

    def test_a_buffer_that_is_resized(self):
        self.assertEqual(self.growers("table = NULL; TIMES(200) table = realloc(table, 300000 * (i + 1)), request();"),
                         ["main"])

    def test_a_cache_that_fills_and_a_queue_that_drains_are_no_leak(self):
        self.assertEqual(self.growers("""TIMES(400) { if (i < 100) warm_cache(); fill_queue(); request();
                                                      if (i % 80 == 79) drop_all(); }"""), [])
        self.assertIn("Nothing grew steadily", self.text())

    def test_the_noise_of_sampling_is_no_leak(self):
        sites = "".join(f"void *site_{n}(void) {{ return malloc({100 + 3 * n}); }}" for n in range(200))
        table = ",".join(f"site_{n}" for n in range(200))
        self.record_any(self.program(f"{sites} void *(*sites[])(void) = {{{table}}};" + """
            void *blocks[200 * 64];
            int main(void) {
                for (int i = 0; i < 200 * 64 * 30; i++) {
                    free(blocks[i % (200 * 64)]);
                    blocks[i % (200 * 64)] = sites[i % 200]();
                    if (i % 500 == 0) usleep(1000);
                }
            }"""))
        self.assertIn("Nothing grew steadily", self.text())

    def test_memory_outside_the_heap_comes_first(self):
        self.record_any(self.program("""int main(void) {
            memset(mmap(NULL, 100000000, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, 100000000);
            malloc(1000000); }"""))
        self.assertRegex(self.text(), r"\A.*\nMost of the memory is outside the heap: of 9\d")
        self.record("table")
        self.assertNotIn("Most of the memory", self.text())
