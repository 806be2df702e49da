#ifndef MEMMGR_PRELOAD_H
#define MEMMGR_PRELOAD_H

/* exports.map is the full list. */
#define EXPORT __attribute__((visibility("default")))

#endif
