/* Tasks are taken by atomic operations. */
#define _POSIX_C_SOURCE 200112L
#include "team.h"

#include "threads.h"

static void run_alone(pc_task run, void *context, int32_t count) {
    for (int32_t task = 0; task < count; task++)
        run(context, task, 0);
}

/* A thread with nothing to do first only looks again, for some microseconds. It then offers its
 * processor to others, for a millisecond or two, and at last naps for ever longer. */
enum { SPINS = 1000, YIELDS = SPINS + 3000, NAPS = YIELDS + 100, NAP_STEP_NANOSECONDS = 20000 };

static void wait_a_little(int32_t *waits) {
    *waits += *waits < NAPS;
    if (*waits > YIELDS)
        nap((*waits - YIELDS) * NAP_STEP_NANOSECONDS);
    else if (*waits > SPINS)
        offer_processor();
    else
        spin();
}

/* A task, or -1 if none is left. The leader takes from the start and helpers from the end, so a
 * class tends to stay with the thread in whose cache it is. */
static int32_t take_task(pc_team *team, int leader) {
    for (;;) {
        const uint64_t range = load_range(&team->untaken);
        const int32_t first = (int32_t)(range & UINT32_MAX), end = (int32_t)(range >> 32);
        if (first == end)
            return -1;
        const uint64_t rest = leader ? range + 1 : range - ((uint64_t)1 << 32);
        if (swap_range(&team->untaken, range, rest))
            return leader ? first : end - 1;
    }
}

void pc_share_tasks(pc_team *team, pc_task run, void *context, int32_t count) {
    if (team->size == 1 || count <= 1) {
        run_alone(run, context, count);
        return;
    }
    team->run = run;
    team->context = context;
    store_count(&team->helped, 0);
    store_range(&team->untaken, (uint64_t)count << 32);
    for (int32_t task; (task = take_task(team, 1)) >= 0; count--)
        run(context, task, 0);
    for (int32_t waits = 0; load_count(&team->helped) < count;)
        wait_a_little(&waits);
}

void pc_await_turn(const int32_t *turns, int32_t own) {
    for (int32_t waits = 0; load_count(turns) < own;)
        wait_a_little(&waits);
}

int32_t pc_count_turn(int32_t *turns) {
    return count_one(turns);
}

void pc_help(pc_team *team, int32_t thread) {
    for (int32_t waits = 0; !load_count(&team->dismissed);) {
        const int32_t task = take_task(team, 0);
        if (task < 0) {
            wait_a_little(&waits);
            continue;
        }
        team->run(team->context, task, thread);
        count_one(&team->helped);
        waits = 0;
    }
}

void pc_dismiss(pc_team *team) {
    store_count(&team->dismissed, 1);
}
