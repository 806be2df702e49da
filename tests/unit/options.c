#include "text/options.h"
#include "text/text.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <string.h>

#define REFUSED SIZE_MAX

Test(options, values_are_read_as_people_type_them)
{
    static const struct {
        const char *name, *text;
        size_t value;
    } cases[] = {
        {"stats", " JSON\r", STATS_JSON},
        {"STATS", "Yes", STATS_TEXT},
        {"STATS", "2", REFUSED},
        {"huge-pages", "OFF", 0},
        {"HUGE_PAGES", "  ", 1},
        {"SLABS", "of", REFUSED},
        {"FIT", "Best", 2},
        {"FIT", "worst", REFUSED},
        {"LIMIT", "512M", 512 * MIB},
        {"LIMIT", "512mb", 512 * MIB},
        {"LIMIT", "1.5 GiB", 3 * GIB / 2},
        {"LIMIT", ".5k", 512},
        {"LIMIT", "4096 b", 4096},
        {"LIMIT", "1.5", REFUSED},
        {"LIMIT", "-1", REFUSED},
        {"LIMIT", "1,5G", REFUSED},
        {"LIMIT", "M", REFUSED},
        {"LIMIT", "1 MX", REFUSED},
        {"LIMIT", "1.G", REFUSED},
        {"LIMIT", "99999999999999999999", REFUSED},
        {"LIMIT", "16777216T", REFUSED},
        {"PROFILE_RATE", "0", REFUSED},
        {"PROFILE_RATE", "", 512 * KIB},
        {"SIGNAL", "usr2", SIGUSR2},
        {"SIGNAL", "SIGUSR2", SIGUSR2},
        {"SIGNAL", "12", 12},
        {"SIGNAL", "KILL", REFUSED},
        {"SIGNAL", "11", REFUSED},
        {"SIGNAL", "999", REFUSED},
        {"SIGNAL", "rtmin+1", 35},
        {"SIGNAL", "SIG", REFUSED},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct option_row *row =
            option_find((struct slice){cases[i].name, strlen(cases[i].name)});
        struct options options = options_defaults();
        bool accepted = option_set(&options, row, cases[i].text);
        size_t value = *(size_t *)((char *)&options + row->offset);
        cr_expect_eq(accepted ? value : REFUSED, cases[i].value, "%s=%s", cases[i].name,
                     cases[i].text);
        cr_expect(accepted || value == row->initial);
    }
}

Test(text, formats_numbers_for_people)
{
    cr_assert_str_eq(human_bytes(0).text, "0 B");
    cr_assert_str_eq(human_bytes(1023).text, "1023 B");
    cr_assert_str_eq(human_bytes(1536).text, "1.5 KiB");
    cr_assert_str_eq(human_bytes(340 * MIB + 1).text, "340 MiB");
    cr_assert_str_eq(human_bytes(151 * MIB + 480 * KIB).text, "151 MiB");
    cr_assert_str_eq(human_bytes(151 * MIB + 512 * KIB).text, "152 MiB");
    cr_assert_str_eq(human_bytes(MIB + MIB / 20 + 1).text, "1.1 MiB");
    cr_assert_str_eq(human_bytes(SIZE_MAX).text, "16 EiB");
    cr_assert_str_eq(human_count(999).text, "999");
    cr_assert_str_eq(human_count(1002003).text, "1,002,003");
    char small[8];
    cr_assert(text_format(small, sizeof small, "%-3s%04x", "a", 255U) &&
              strcmp(small, "a  00ff") == 0);
    cr_assert(!text_format(small, sizeof small, "%s", "12345678") && strcmp(small, "1234567") == 0);
}

Test(text, escapes_whatever_it_is_given)
{
    const char *awkward = "\"<\\\n\xC3\xA9\xFF\xED\xA0";
    struct text json = {0};
    struct text xml = {0};
    text_json(&json, awkward);
    text_xml(&xml, awkward);
    cr_assert_str_eq(json.buffer, "\\\"<\\\\\\u000a\u00E9\uFFFD\uFFFD\uFFFD");
    cr_assert_str_eq(xml.buffer, "&#34;&#60;\\\uFFFD\u00E9\uFFFD\uFFFD\uFFFD");
}
