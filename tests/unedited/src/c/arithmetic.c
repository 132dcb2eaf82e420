// C code with no atomics.

int twice(int number) { return 2 * number; }
