#include "pages/advice.h"

#include "pages/budget.h"

/* For all spaces together. */
enum { MOST_SEAMS = 256 };

/* With larger base pages a huge page is 32 MiB or more, which is too much to bet. */
bool huge_pages_allowed(void)
{
    return !page_settings.no_huge_pages && !page_settings.frugal && os_page_size() == PAGE_BYTES;
}

static size_t seams_round(const struct space *space, size_t number)
{
    const struct stretch *stretch = &space->stretches[number];
    bool before = number && stretch[-1].advised;
    bool after = number + 1 < stretch_count(space) && stretch[1].advised;
    return (size_t)(before != stretch->advised) + (after != stretch->advised);
}

struct advice advice_plan(struct space *space, size_t stretch, bool wanted)
{
    struct advice advice = {0};
    if (space->stretches[stretch].advised == wanted)
        return advice;
    if (space->seams > MOST_SEAMS / space_count()) {
        for (size_t number = 0; number < stretch_count(space); number++)
            space->stretches[number].advised = false;
        space->seams = 0;
        advice.withdrawn = space_run(space);
    } else if (!wanted) {
        advice.withdrawn = stretch_run(stretch);
    }
    space->seams = excess(space->seams, seams_round(space, stretch));
    space->stretches[stretch].advised = wanted;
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
