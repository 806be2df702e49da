/* Finds the word that a mistyped one was meant to be. */
#ifndef MEMMGR_SPELLING_H
#define MEMMGR_SPELLING_H

#include "os/basics.h"

/* Start with what was typed and its length, and offer each word that is allowed. */
struct guess {
    const char *typed;
    size_t length;
    const char *best; /* NULL if none is close */
    size_t cost;
};

/* Letter case, `-` and `_` make no difference. */
void guess_offer(struct guess *guess, const char *word);

#endif
