// A function that is named like one of the C library's, and is all that its member of an archive holds.

int lockf(void) { return 42; }
