#include "pages/advice.h"

#include "pages/budget.h"

/* For all spaces together. */
enum { MOST_SEAMS = 256 };

/* With larger base pages a huge page is 32 MiB or more, which is too much to bet. */
bool huge_pages_allowed(void)
{
    return !page_settings.no_huge_pages && !page_settings.frugal && os_page_size() == PAGE_BYTES;
}

/* Advice holds only in the era in which it was given, so taking it all back visits no stretch. */
static uint64_t era(const struct space *space)
{
    return space->withdrawals + 1;
}

static bool is_advised(const struct space *space, size_t number)
{
    return number < stretch_count(space) && space->stretches[number].advised_in == era(space);
}

static size_t seams_round(const struct space *space, size_t number)
{
    bool here = is_advised(space, number);
    bool before = number && is_advised(space, number - 1);
    return (size_t)(before != here) + (is_advised(space, number + 1) != here);
}

struct advice advice_plan(struct space *space, size_t stretch, bool wanted)
{
    struct advice advice = {0};
    if (is_advised(space, stretch) == wanted)
        return advice;
    if (space->seams > MOST_SEAMS / space_count()) {
        space->withdrawals++;
        space->seams = 0;
        advice.withdrawn = space_run(space);
    } else if (!wanted) {
        advice.withdrawn = stretch_run(stretch);
    }
    space->seams = excess(space->seams, seams_round(space, stretch));
    space->stretches[stretch].advised_in = wanted ? era(space) : 0;
    space->seams += seams_round(space, stretch);
    if (wanted)
        advice.given = stretch_run(stretch);
    return advice;
}

static void advise(const struct space *space, struct run run, bool wanted)
{
    if (run_length(run))
        os_want_huge_pages(page_address(space, run.from), run_length(run) * PAGE_BYTES, wanted);
}

void advice_apply(const struct space *space, struct advice advice)
{
    advise(space, advice.withdrawn, false);
    advise(space, advice.given, true);
}
