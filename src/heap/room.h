/* One cap on what all caches and depots together may hold. */
#ifndef MEMMGR_ROOM_H
#define MEMMGR_ROOM_H

#include "os/basics.h"

/* False, with nothing granted, if the bytes would pass the cap. */
bool room_grant(size_t bytes);
void room_return(size_t bytes);
/* The cap grows with the number of threads. */
void room_note_threads(size_t count);

#endif
