#include "cli/report/replay.h"

struct holding {
    struct estimate live, inherited; /* as the next moment will have them */
    struct estimate counted;
    bool is_changed, is_listed;
};

typedef LIST(uint32_t) holding_list;

struct player {
    struct history *history;
    const struct role *role;
    holding_list changed, listed; /* the second has all that hold anything */
    struct moment_entry moment;
    struct past_moment counted;
    uint64_t peak_bytes;
    bool is_eldest;
};

static struct holding *change(struct player *player, uint32_t place)
{
    struct holding *holding = &player->role->stage->holdings[place];
    if (!holding->is_changed)
        LIST_ADD(player->changed, place);
    if (!holding->is_listed)
        LIST_ADD(player->listed, place);
    holding->is_changed = holding->is_listed = true;
    return holding;
}

static void change_all(struct player *player, bool to_nothing)
{
    size_t kept = 0;
    EACH(place, player->listed) {
        struct holding *holding = &player->role->stage->holdings[*place];
        if (to_nothing)
            holding->live = holding->inherited = (struct estimate){0};
        holding->is_listed = holding->live.block_parts || holding->counted.block_parts;
        if (holding->is_listed)
            player->listed.items[kept++] = *place;
    }
    player->listed.count = kept;
    for (size_t i = 0; i < kept; i++)
        change(player, player->listed.items[i]);
}

/* Where the recording is thinned, a state is known only at the next instant that was kept. */
static uint64_t shown_time(const struct stage *stage, uint64_t time)
{
    const struct sheets_header *header = &stage->recording->header;
    uint64_t own = sub_or_zero(time, stage->start);
    if (own >= header->horizon)
        return time;
    uint64_t next = min_size(round_up(own, header->interval), header->horizon);
    return stage->start + (own <= header->peak_time ? min_size(next, header->peak_time) : next);
}

/* Returns the sum of the rises. */
static uint64_t add_changes(struct player *player, uint64_t *live_bytes)
{
    const struct stage *stage = player->role->stage;
    uint64_t risen = 0;
    EACH(place, player->changed) {
        struct holding *holding = &stage->holdings[*place];
        struct estimate now = holding->live;
        if (!player->is_eldest)
            now = (struct estimate){sub_or_zero(now.bytes, holding->inherited.bytes),
                                    sub_or_zero(now.block_parts, holding->inherited.block_parts)};
        now.bytes = now.block_parts ? now.bytes : 0;
        struct estimate difference = {now.bytes - holding->counted.bytes,
                                      now.block_parts - holding->counted.block_parts};
        if (difference.bytes || difference.block_parts)
            LIST_ADD(player->history->changes,
                     (struct past_change){stage->definitions.items[*place].stack, difference});
        risen += sub_or_zero(now.bytes, holding->counted.bytes);
        *live_bytes += difference.bytes;
        holding->counted = now;
        holding->is_changed = false;
    }
    player->changed.count = 0;
    return risen;
}

static void add_moment(struct player *player, uint64_t time)
{
    struct history *history = player->history;
    const struct moment_entry *moment = &player->moment;
    bool is_whole = player->is_eldest || !player->role->track->process.is_fork;
    struct past_moment before = player->counted;
    struct past_moment now = {max_size(shown_time(player->role->stage, time), before.nanoseconds),
                              before.live_bytes,
                              is_whole ? moment->resident_bytes : moment->own_resident_bytes,
                              is_whole ? moment->heap_bytes : moment->own_heap_bytes,
                              0,
                              (uint32_t)history->changes.count,
                              0};
    uint64_t risen = add_changes(player, &now.live_bytes);
    now.allocated_bytes = moment->allocated_bytes
                              ? max_size(moment->allocated_bytes, before.allocated_bytes)
                              : before.allocated_bytes + risen;
    LIST_ADD(history->moments,
             (struct past_moment){now.nanoseconds, now.live_bytes - before.live_bytes,
                                  now.resident_bytes - before.resident_bytes,
                                  now.heap_bytes - before.heap_bytes,
                                  now.allocated_bytes - before.allocated_bytes, now.first_change,
                                  (uint32_t)history->changes.count - now.first_change});
    player->counted = now;
    player->peak_bytes = max_size(player->peak_bytes, now.live_bytes);
}

/* Takes a player with no change waiting. */
static void look_at_elders(struct player *player, uint64_t time)
{
    if (player->is_eldest || player->role->eldest_from > time)
        return;
    player->is_eldest = true;
    change_all(player, false);
    if (player->moment.entry.kind)
        add_moment(player, player->role->eldest_from);
}

/* False if it is damaged, or names a stack that was written after its part of the file was read. */
static bool take_change(struct player *player, const struct entry_head *entry)
{
    definition_list definitions = player->role->stage->definitions;
    const struct definition *definition = definition_numbered(definitions, entry->number);
    struct change_entry copy;
    if (!entry_copy(&copy, sizeof copy, entry, offsetof(struct change_entry, inherited)) ||
        !definition || copy.live.bytes > MOST_BYTES >> 8 || copy.live.block_parts > MOST_BYTES)
        return false;
    struct holding *holding = change(player, (uint32_t)(definition - definitions.items));
    holding->live = copy.live;
    holding->inherited = copy.inherited;
    return true;
}

/* Changes wait for their moment, which may be on the next piece, or never come. */
struct position {
    const struct piece *piece, *end;
    struct piece rest;
};

/* NULL at the end. Sets `is_afresh` when it passes the start of a segment. */
static const struct entry_head *advance(struct position *position, bool *is_afresh)
{
    const struct entry_head *entry;
    while (!(entry = next_entry(&position->rest)) && position->piece < position->end) {
        position->rest = *position->piece++;
        *is_afresh |= position->rest.starts_afresh;
    }
    return entry;
}

/* Plays up to the next moment. False if there is none, or if the way there is damaged. */
static bool play_moment(struct player *player, struct position *position)
{
    struct position ahead = *position;
    const struct entry_head *moment;
    bool is_afresh = false;
    while ((moment = advance(&ahead, &is_afresh)) && moment->kind != ENTRY_MOMENT)
        continue;
    if (!moment)
        return false;
    uint64_t time = player->role->stage->start + ((const struct moment_entry *)moment)->nanoseconds;
    look_at_elders(player, time);
    for (const struct entry_head *entry = NULL; entry != moment;) {
        is_afresh = false;
        entry = advance(position, &is_afresh);
        if (is_afresh)
            change_all(player, true);
        if (entry->kind == ENTRY_CHANGE && !take_change(player, entry)) {
            player->role->stage->recording->unread_bytes +=
                (size_t)(position->rest.end - (const char *)entry);
            return false;
        }
    }
    entry_copy(&player->moment, sizeof player->moment, moment, 0);
    player->history->has_estimated_resident |= moment->number & MOMENT_HAS_ESTIMATED_RESIDENT;
    add_moment(player, time);
    return true;
}

uint64_t replay(struct history *history, const struct role *role)
{
    struct stage *stage = role->stage;
    if (!stage->holdings)
        stage->holdings = zeroed(stage->definitions.count, sizeof *stage->holdings);
    struct player player = {.history = history, .role = role};
    const struct piece *pieces = role->track->pieces.items;
    struct position position = {pieces + 1, pieces + role->track->pieces.count, pieces[0]};
    while (play_moment(&player, &position))
        continue;
    if (!player.changed.count)
        look_at_elders(&player, role->until - 1);
    change_all(&player, true);
    player.moment = (struct moment_entry){0};
    if (role->leaves)
        add_moment(&player, role->until);
    EACH(place, player.changed)
        stage->holdings[*place] = (struct holding){0};
    EACH(place, player.listed)
        stage->holdings[*place] = (struct holding){0};
    free(player.changed.items);
    free(player.listed.items);
    return player.peak_bytes;
}
