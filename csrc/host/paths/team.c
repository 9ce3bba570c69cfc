/* Tasks are taken by atomic operations. Where the compiler has none, the leader runs them all. */
#define _POSIX_C_SOURCE 200112L
#include "team.h"

static void run_alone(pc_task run, void *context, int32_t count) {
    for (int32_t task = 0; task < count; task++)
        run(context, task, 0);
}

#if defined(__GNUC__) && (defined(__unix__) || defined(__APPLE__))

#include <sched.h>
#include <time.h>

/* A thread with nothing to do first only looks again, for some microseconds. It then offers its
 * processor to others, for a millisecond or two, and at last naps for ever longer. */
enum { SPINS = 1000, YIELDS = SPINS + 3000, NAPS = YIELDS + 100, NAP_STEP_NANOSECONDS = 20000 };

static void wait_a_little(int32_t *waits) {
    *waits += *waits < NAPS;
    if (*waits > YIELDS)
        nanosleep(&(struct timespec){0, (*waits - YIELDS) * NAP_STEP_NANOSECONDS}, NULL);
    else if (*waits > SPINS)
        sched_yield();
#ifdef __x86_64__
    else
        __builtin_ia32_pause();
#endif
}

/* A task, or -1 if none is left. The leader takes from the start and helpers from the end, so a
 * class tends to stay with the thread in whose cache it is. */
static int32_t take_task(pc_team *team, int leader) {
    uint64_t range = __atomic_load_n(&team->untaken, __ATOMIC_RELAXED);
    for (;;) {
        const int32_t first = (int32_t)(range & UINT32_MAX), end = (int32_t)(range >> 32);
        if (first == end)
            return -1;
        const uint64_t rest = leader ? range + 1 : range - ((uint64_t)1 << 32);
        if (__atomic_compare_exchange_n(&team->untaken, &range, rest, 1, __ATOMIC_ACQUIRE,
                                        __ATOMIC_RELAXED))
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
    __atomic_store_n(&team->helped, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&team->untaken, (uint64_t)count << 32, __ATOMIC_RELEASE);
    for (int32_t task; (task = take_task(team, 1)) >= 0; count--)
        run(context, task, 0);
    for (int32_t waits = 0; __atomic_load_n(&team->helped, __ATOMIC_ACQUIRE) < count;)
        wait_a_little(&waits);
}

void pc_await_turn(const int32_t *turns, int32_t own) {
    for (int32_t waits = 0; __atomic_load_n(turns, __ATOMIC_ACQUIRE) < own;)
        wait_a_little(&waits);
}

int32_t pc_count_turn(int32_t *turns) {
    return __atomic_fetch_add(turns, 1, __ATOMIC_RELEASE);
}

void pc_help(pc_team *team, int32_t thread) {
    for (int32_t waits = 0; !__atomic_load_n(&team->dismissed, __ATOMIC_RELAXED);) {
        const int32_t task = take_task(team, 0);
        if (task < 0) {
            wait_a_little(&waits);
            continue;
        }
        team->run(team->context, task, thread);
        __atomic_fetch_add(&team->helped, 1, __ATOMIC_RELEASE);
        waits = 0;
    }
}

void pc_dismiss(pc_team *team) {
    __atomic_store_n(&team->dismissed, 1, __ATOMIC_RELAXED);
}

#else

void pc_share_tasks(pc_team *team, pc_task run, void *context, int32_t count) {
    (void)team;
    run_alone(run, context, count);
}

void pc_await_turn(const int32_t *turns, int32_t own) {
    (void)turns, (void)own;
}

int32_t pc_count_turn(int32_t *turns) {
    return (*turns)++;
}

void pc_help(pc_team *team, int32_t thread) {
    (void)team, (void)thread;
}

void pc_dismiss(pc_team *team) {
    (void)team;
}

#endif
