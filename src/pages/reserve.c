#include "pages/reserve.h"

#include "os/clock.h"

enum { LONGEST_PAUSE = 10000 };

millis millis_now(void)
{
    return (millis)(clock_roughly() / MILLISECOND);
}

void reserve_note_returned(struct reserve *reserve, size_t pages, millis dirty_since)
{
    if (millis_now() - reserve->dirty_since > LONGEST_PAUSE)
        reserve->returned = 0;
    reserve->dirty_since = dirty_since;
    reserve->returned = (uint16_t)(reserve->returned + pages);
    reserve->kept = (uint16_t)sub_or_zero(reserve->kept, pages);
}

void reserve_note_taken(struct reserve *reserve, size_t clean_pages)
{
    millis pause = millis_now() - reserve->dirty_since;
    size_t regretted = min_size(clean_pages, reserve->returned);
    if (pause > LONGEST_PAUSE) {
        reserve->returned = 0;
        return;
    }
    reserve->returned = (uint16_t)(reserve->returned - regretted);
    reserve->kept = (uint16_t)min_size(reserve->kept + regretted, UINT16_MAX);
    reserve->round = (uint16_t)(pause + pause / 2);
}
