#include "inspect/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

struct reader {
    int fd;
    size_t at, length;
    char buffer[512];
};

static struct reader open_reader(const char *path)
{
    return (struct reader){.fd = open(path, O_RDONLY | O_CLOEXEC)};
}

static void close_reader(const struct reader *reader)
{
    if (reader->fd >= 0)
        close(reader->fd);
}

/* The next byte, or -1 at the end. */
static int next_byte(struct reader *reader)
{
    if (reader->at == reader->length) {
        ssize_t length =
            reader->fd >= 0 ? read(reader->fd, reader->buffer, sizeof reader->buffer) : 0;
        if (length <= 0)
            return -1;
        reader->at = 0;
        reader->length = (size_t)length;
    }
    return (unsigned char)reader->buffer[reader->at++];
}

static bool skip_past(struct reader *reader, struct slice wanted)
{
    size_t matched = 0;
    for (int byte; matched < wanted.length && (byte = next_byte(reader)) >= 0;) {
        /* Fall back to the longest start of `wanted` that the text read so far ends with. */
        size_t length = matched + 1;
        while (length &&
               ((unsigned char)wanted.start[length - 1] != byte ||
                memcmp(wanted.start, wanted.start + matched + 1 - length, length - 1) != 0))
            length--;
        matched = length;
    }
    return matched == wanted.length;
}

size_t proc_status_number(const char *field)
{
    struct reader reader = open_reader("/proc/self/status");
    size_t number = 0;
    if (skip_past(&reader, (struct slice){field, strlen(field)}))
        for (int byte; (byte = next_byte(&reader)) >= 0 && byte != '\n';)
            if (byte >= '0' && byte <= '9')
                number = number * 10 + (size_t)(byte - '0');
    close_reader(&reader);
    return number;
}

size_t proc_status_bytes(const char *field)
{
    return proc_status_number(field) * KIB;
}

void proc_copy_maps(struct text *out)
{
    struct reader reader = open_reader("/proc/self/maps");
    for (int byte; (byte = next_byte(&reader)) >= 0;)
        text_print(out, "%c", byte);
    close_reader(&reader);
}

bool proc_parent_file_has(const char *name, struct slice wanted)
{
    char path[64];
    text_format(path, sizeof path, "/proc/%d/%s", getppid(), name);
    struct reader reader = open_reader(path);
    bool found = skip_past(&reader, wanted);
    close_reader(&reader);
    return found;
}

const char *proc_program_name(void)
{
    return program_invocation_short_name ? program_invocation_short_name : "";
}
