/* A library that does nothing: what any preload costs a tiny program. */
const char empty_library = 0;
