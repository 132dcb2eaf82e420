// A library that passes one pointer at a time between threads, with nothing but its own atomics.

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

typedef void *(*Routine)(void *);

static _Atomic(void *) mail;
static _Atomic(Routine) job;

void post(void *letter) { atomic_store(&mail, letter); }

void *take(void) {
    void *letter;
    while (!(letter = atomic_exchange(&mail, NULL))) sched_yield();
    return letter;
}

// These two end in a jump, so what they call seems to have been called by their own caller.
void *take_and_call(Routine routine) { return routine(take()); }
void take_and_free(void) { free(take()); }

void take_and_unwind(Routine routine) {
    routine(take());
    abort();
}

void call_and_post(Routine routine, void *letter) { post(routine(letter)); }

void take_and_start(Routine routine) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, routine, take()) || pthread_join(thread, NULL)) abort();
}

static void take_and_call_now(void *routine) {
    if (!((Routine)routine)(take())) abort();
}

void take_and_call_at_exit(Routine routine) {
    pthread_key_t key;
    if (pthread_key_create(&key, take_and_call_now) || pthread_setspecific(key, routine)) abort();
}

void take_and_write(int descriptor) {
    if (write(descriptor, take(), 1) != 1) abort();
}

void read_and_post(int descriptor, void *letter) {
    if (read(descriptor, &(char){0}, 1) != 1) abort();
    post(letter);
}

// The worker calls the routine with the next letter.
void give_job(Routine routine) { atomic_store(&job, routine); }

static void *work(void *unused) {
    for (;; usleep(100)) {
        Routine routine = atomic_exchange(&job, NULL);
        if (routine) routine(take());
    }
    return unused;
}

// In a shared library it runs before anything in the executable, so nothing there sees the worker start.
__attribute__((constructor)) static void start_worker(void) {
    if (pthread_create(&(pthread_t){0}, NULL, work, NULL)) abort();
}
