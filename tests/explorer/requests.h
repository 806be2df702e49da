/* Does to the explored process what `memmgr trim` and `memmgr record` do to it from outside. */
#ifndef EXPLORER_REQUESTS_H
#define EXPLORER_REQUESTS_H

void request_trim(void);
void request_recording(void);

#endif
