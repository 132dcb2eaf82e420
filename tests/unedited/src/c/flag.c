// C code that has one atomic, and starts no thread.

#include <stdatomic.h>

static atomic_int flag;

int swap_flag_in_c(int value) { return atomic_exchange(&flag, value); }
