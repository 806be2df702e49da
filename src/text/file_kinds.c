#include "text/file_kinds.h"

#include "os/files.h"
#include "text/recording.h"

#include <string.h>

/* A file of the kind begins with `start`, and has `sign` soon after. */
static const struct {
    char name[24], start[40], sign[24];
} kinds[] = {
    [FILE_PROFILE] = {"heap profile", "heap profile: ", ""},
    [FILE_MAP] = {"picture of a heap", "<svg ", ">Heap of "},
    [FILE_RECORDING] = {"recording", RECORDING_MAGIC, ""},
    [FILE_PAGE] = {"page of memmgr's", "<!DOCTYPE html><!-- memmgr report -->", ""},
};

bool file_is_of_other_kind(const char *path, enum file_kind kind)
{
    struct stat file;
    if (file_status_of(path, &file) != 0 || !S_ISREG(file.st_mode) || !file.st_size)
        return false;
    char text[512] = "";
    int fd = file_open(path, O_RDONLY);
    file_read(fd, text, sizeof text - 1);
    file_close(fd);
    return memcmp(text, kinds[kind].start, strlen(kinds[kind].start)) != 0 ||
           !strstr(text, kinds[kind].sign);
}

const char *file_kind_name(enum file_kind kind)
{
    return kinds[kind].name;
}
