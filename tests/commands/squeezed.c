/* For a cgroup of 400 MiB. Batches of 250 MiB come and go but for a few blocks, and then the
 * program maps as much itself. With a number, it expects malloc to fail after about that many MiB
 * instead. */
#include "../support/process.h"

#include <sys/mman.h>

enum { PIECES = 1000, PIECE = 256 << 10 };

int main(int argc, char **argv)
{
    if (argc > 1) {
        size_t limit = strtoul(argv[1], NULL, 10) * MIB;
        size_t got = fill_to_failure(&(size_t){MIB}, 1);
        return got > limit || got < limit - 4 * MIB;
    }
    static void *pieces[PIECES];
    for (size_t batch = 0; batch < 3; batch++) {
        usleep(2000000);
        for (size_t i = 0; i < PIECES; i++)
            pieces[i] = pieces[i] ? pieces[i] : memset(malloc(PIECE), 1, PIECE);
        for (size_t i = 0; i < PIECES; i++) {
            if (i % 25) {
                free(pieces[i]);
                pieces[i] = NULL;
            }
        }
    }
    for (size_t i = 0; i < PIECES; i++) {
        void *own = mmap(NULL, PIECE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        EXPECT(own != MAP_FAILED);
        memset(own, 1, PIECE);
        usleep(1000);
    }
    return 0;
}
