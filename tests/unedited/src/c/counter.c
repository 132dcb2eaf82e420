// A library that only has data.

long counter;
