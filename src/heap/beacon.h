/* This process's beacon: see text/beacon.h. */
#ifndef MEMMGR_BEACON_H
#define MEMMGR_BEACON_H

#include "text/beacon.h"

extern struct beacon beacon;

/* Lights it. While it asks for attention, each slow call ends with `serve`, with no lock held. */
void beacon_start(void (*serve)(void));
void beacon_attend(void);

#endif
