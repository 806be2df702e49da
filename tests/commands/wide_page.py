"""A report's page, in a real browser."""

import re
import shutil
from collections import Counter

from selenium.webdriver import ActionChains, Keys

from harness import SUBJECT, preload
from page import PageTest
from recording import RECORDED

MANY_STACKS = r"""
#define STEP(name) void name(int depth, int way)
STEP(left); STEP(right);
#define GO(name) STEP(name) { if (depth) (way & 1 ? left : right)(depth - 1, way / 2); else malloc(300000); }
GO(left) GO(right)
void two_lines(void) {
    malloc(100000000);
    malloc(200000000);
}
int main(void) { two_lines(); for (int way = 0; way < 4096; way++) left(12, way); }
"""

DEEP_CXX = r"""
#include <map>
#include <string>
#include <vector>
namespace shop { template <class Key, class Value> struct Index {
    std::map<Key, std::vector<Value>> rows;
    void add_row(Key key) { rows[key].resize(1000); }
}; }
int main() {
    auto *index = new shop::Index<std::string, std::pair<std::string, long>>;
    for (int i = 0; i < 1000; i++) index->add_row(std::to_string(i));
}
"""


class Page(PageTest):
    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def expect_figures_of_folded(self):
        """Every box is the sum of the folded stacks that start with its path."""
        at = re.search(r"--at=[\d.]+", self.element("#chosen").text)[0]
        expected = Counter()
        for line in self.text("--folded", at, "rec").splitlines():
            names, size = line.rsplit(" ", 1)
            names = names.split(";")
            expected.update({tuple(names[:depth]): int(size) for depth in range(len(names) + 1)})
        paths = {"box-": ()}
        for key, name, size in self.each("#flames button", "[e.id, e.dataset.name, +e.dataset.bytes]"):
            if key != "box-":
                paths[key] = (*paths[key.rpartition(".")[0] or "box-"], name)
            self.assertEqual(size, expected[paths[key]], (at, paths[key]))
        return len(paths)

    def test_its_figures_are_those_of_the_text(self):
        self.record_any(RECORDED, "serve", "children")
        self.open_page()
        live, resident = re.search(r"At the peak.*: (.*) live, (.*) resident", self.text()).groups()
        self.assertIn(f"{live} live and {resident} resident at the peak", self.element("#chosen").text)
        self.element("#libraries").click()
        self.assertGreater(self.expect_figures_of_folded(), 5)
        for place in (-500, -300, -20, 100, 400, 570):
            timeline = self.element("#timeline")
            ActionChains(self.browser).move_to_element_with_offset(timeline, place, 0).click().perform()
            self.expect_figures_of_folded()
        self.element("#end").click()
        self.expect_figures_of_folded()
        self.assertEqual(self.sites()[0], "leak_session")
        self.assertEqual([bool(text) for text in self.each("#sites .grows", "e.textContent")], [True, False, False])

    def test_thousands_of_stacks_and_a_function_of_two_lines(self):
        self.record_any(self.program(MANY_STACKS))
        self.open_page()
        self.element("#libraries").click()
        self.assertGreater(self.expect_figures_of_folded(), 200)
        self.assertEqual(sum(self.each("#sites tr", "+e.dataset.bytes")), self.boxes()[0][1])
        self.element("[data-name=two_lines]").click()
        self.assertEqual(self.each("#details [data-bytes]", "+e.dataset.bytes"), [200000000, 100000000])

    def test_a_brief_peak_is_drawn_and_is_brief(self):
        self.record_any(self.program("""int main(void) {
            free(memset(malloc(30000000), 1, 30000000)); sleep(2); malloc(1000000); }"""))
        self.open_page()
        for shape in ("polygon", "polyline"):
            high = [x for points in self.each(shape, "[...e.points].map(p => [p.x, p.y])")
                    for x, y in points if y < 100]
            self.assertTrue(2 < max(high) - min(high) < 400, (shape, high))

    def test_the_keyboard_back_and_the_theme(self):
        self.record_any(RECORDED, "serve")
        self.open_page()
        first = self.boxes()
        reached = set()
        for _ in range(30):
            self.press(Keys.TAB)
            reached.add(self.browser.switch_to.active_element.get_attribute("id"))
        self.assertLessEqual({"theme", "peak", "end", "moment", "search", "top-down", "libraries", "reset", "box-"},
                             reached)
        self.element("#box-").send_keys(Keys.DOWN)
        self.press(Keys.DOWN, Keys.DOWN, Keys.ENTER)
        self.assertEqual([name for name, _ in self.boxes()][1:], ["main", "serve", "build_spike"])
        self.browser.back()
        self.assertEqual(self.boxes(), first)
        self.element("#bottom-up").click()
        self.assertEqual(self.boxes()[1][0], "build_spike")
        self.element("#by-name button").send_keys(Keys.ENTER)
        self.assertEqual(self.sites(), ["build_spike", "leak_session", "load_table"])
        self.element("#search").send_keys(" LOAD_")
        self.assertEqual((self.sites(), self.element("#matches").text), (["load_table"], "19.1 MiB in matching stacks"))
        light = self.each("body", "getComputedStyle(e).backgroundColor")
        self.element("#theme").click()
        self.assertNotEqual(self.each("body", "getComputedStyle(e).backgroundColor"), light)

    def test_cxx_names_are_short_with_the_full_one_at_hand(self):
        (self.folder / "shop.cc").write_text(DEEP_CXX)
        self.call("c++", "-g", "-O1", "shop.cc", "-o", "shop")
        self.record_any("./shop")
        self.open_page()
        self.assertEqual(self.sites()[0], "Index::add_row")
        self.assertIn("shop::Index<std::", self.element("#sites button").get_attribute("title"))
        self.assertRegex(self.element("#sites td.soft").text, r"\Ashop.cc:\d+\Z")

    def test_a_refusal_a_short_run_and_a_cut_file_are_explained(self):
        self.call(SUBJECT, "fill", 5000, env=preload(limit="16M", record="rec"))
        self.open_page()
        self.assertEqual(self.element("#refusal").text, "refused by the limit")
        self.record(record="short")
        self.open_page("short")
        self.assertIn("too short", self.element("#verdict").text)
        self.record_any(RECORDED, "spike", "drop", record="cut")
        (self.folder / "cut").write_bytes((self.folder / "cut").read_bytes()[:-9000])
        self.open_page("cut")
        self.assertIn("cut short", self.element("#verdict").text)

    def test_it_is_offline_and_names_stay_text(self):
        name = "<!--<script><img src=x>"
        shutil.copy(RECORDED, self.folder / name)
        self.record_any(self.folder / name, "table")
        self.open_page()
        self.assertNotRegex((self.folder / "page.html").read_text(), r"https?:|<img")
        self.assertIn(name, self.element("#title").text)
        self.assertEqual(self.each("img", "1"), [])
