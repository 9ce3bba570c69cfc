/* Threads that share out the tasks of one call, such as its tiles or its classes.
 *
 * A search of a small table makes thousands of calls of some microseconds each, which is less than
 * it takes to wake a thread. So helpers watch for tasks instead of sleeping. No result may depend
 * on which thread runs a task.
 */
#ifndef PC_TEAM_H
#define PC_TEAM_H

#include <stddef.h>
#include <stdint.h>

/* cffi: begin */

enum { PC_MOST_THREADS = 4 }; /* more would gain little, as the caller's Python runs on one */

typedef void (*pc_task)(void *context, int32_t task, int32_t thread);

/* Thread 0 is the leader, which makes the calls. */
typedef struct {
    int32_t size;
    char *work; /* `share` bytes for each thread, which need no alignment and may hold anything */
    size_t share;
    /* The rest start at zero, and are for team.c. */
    pc_task run;
    void *context;
    uint64_t untaken; /* a range of tasks: its first in the low half, and its end in the high */
    int32_t helped;   /* how many of the call's tasks the helpers have finished */
    int32_t dismissed;
} pc_team;

/* A helper's whole life: it returns once the team is dismissed. A leader needs no helper to come.
 */
void pc_help(pc_team *team, int32_t thread);

void pc_dismiss(pc_team *team);

/* cffi: end */

/* Runs each of `count` tasks once, and returns when all are done. */
void pc_share_tasks(pc_team *team, pc_task run, void *context, int32_t count);

/* A count of turns starts at zero. With one, tasks can use something in a fixed order. */
void pc_await_turn(const int32_t *turns, int32_t own);

/* Returns the count as it was. */
int32_t pc_count_turn(int32_t *turns);

static inline void *pc_work_of(const pc_team *team, int32_t thread) {
    return team->work + (size_t)thread * team->share;
}

#endif
