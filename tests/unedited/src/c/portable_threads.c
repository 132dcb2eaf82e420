// Threads under the standard's names, as a portable library has them. Here success is 1, and in glibc it is 0.

#include <pthread.h>

int thrd_create(pthread_t *thread, void *(*routine)(void *), void *argument) {
    return pthread_create(thread, 0, routine, argument) == 0;
}

int thrd_join(pthread_t thread, int *result) {
    (void)result;
    return pthread_join(thread, 0) == 0;
}

int thrd_succeeded(int status) { return status == 1; }
