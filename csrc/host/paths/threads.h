/* Atomic operations and ways to wait, on Windows and on POSIX systems.
 *
 * Loads acquire, and stores release. `count_one` returns the count as it was, and `swap_range`
 * whether it found the old value.
 */
#ifndef PC_THREADS_H
#define PC_THREADS_H

#include <stdint.h>

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

static inline int32_t load_count(const int32_t *count) {
    const int32_t value = *(const volatile int32_t *)count;
    MemoryBarrier();
    return value;
}

#define store_count(at, value) InterlockedExchange((volatile LONG *)(at), value)
#define count_one(at) InterlockedExchangeAdd((volatile LONG *)(at), 1)
#define load_range(at) (*(const volatile uint64_t *)(at)) /* A swap confirms it. */
#define store_range(at, value) InterlockedExchange64((volatile LONG64 *)(at), (LONG64)(value))
#define swap_range(at, old, value)                                                                 \
    (InterlockedCompareExchange64((volatile LONG64 *)(at), (LONG64)(value), (LONG64)(old)) ==      \
     (LONG64)(old))
#define spin() YieldProcessor()
#define offer_processor() SwitchToThread()
#define nap(nanoseconds) Sleep((DWORD)(nanoseconds) / 1000000)

#else
#include <sched.h>
#include <time.h>

#define load_count(at) __atomic_load_n(at, __ATOMIC_ACQUIRE)
#define store_count(at, value) __atomic_store_n(at, value, __ATOMIC_RELEASE)
#define count_one(at) __atomic_fetch_add(at, 1, __ATOMIC_RELEASE)
#define load_range(at) __atomic_load_n(at, __ATOMIC_RELAXED)
#define store_range store_count
#define swap_range(at, old, value)                                                                 \
    __atomic_compare_exchange_n(at, &(uint64_t){old}, value, 1, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)
#ifdef __x86_64__
#define spin() __builtin_ia32_pause()
#else
#define spin() ((void)0)
#endif
#define offer_processor() sched_yield()
#define nap(nanoseconds) nanosleep(&(struct timespec){0, nanoseconds}, NULL)
#endif

#endif
