#include "report/log.h"

#include <errno.h>
#include <string.h>

static int out_of_the_way(int fd)
{
    int copy = fd < 0 ? fd : file_copy_descriptor(fd);
    if (copy < 0)
        return fd;
    file_close(fd);
    return copy;
}

void log_begin_stream(struct log *log, log_sink *sink)
{
    static uint32_t logs_begun;
    log->sink = sink;
    log->fd = -1;
    log->error = 0;
    log->bytes = log->modules_known = log->waiting = 0;
    log->serial = ++logs_begun;
}

void log_begin(struct log *log, int fd, const char *path, size_t most_bytes)
{
    log_begin_stream(log, NULL);
    log->path = path;
    log->fd = out_of_the_way(fd);
    log->error = -file_status(log->fd, &log->file);
    log->most_bytes = most_bytes;
}

/* Daemons close every descriptor, and then reuse the numbers. */
static int find_file(struct log *log)
{
    struct stat now;
    if (file_status(log->fd, &now) != 0 || !file_is_same(&now, &log->file)) {
        log->fd = out_of_the_way(file_open(log->path, O_RDWR | O_APPEND));
        if (log->fd < 0)
            return -log->fd;
        if (!file_is(log->fd, &log->file) || !file_try_lock(log->fd)) {
            file_close(log->fd);
            log->fd = -1;
            return LOG_DISTURBED;
        }
        file_status(log->fd, &now);
    }
    return (size_t)now.st_size == log->bytes ? 0 : LOG_DISTURBED;
}

static int write_to_file(struct log *log)
{
    int error = find_file(log);
    if (!error && log->bytes + log->waiting > min_size(log->most_bytes, file_size_limit()))
        error = EFBIG;
    return error ? error : -file_write(log->fd, log->buffer, log->waiting);
}

void log_flush(struct log *log)
{
    if (!log->error)
        log->error = log->sink ? log->sink(log->buffer, log->waiting) : write_to_file(log);
    log->bytes += log->waiting;
    log->waiting = 0;
}

void log_append(struct log *log, const void *bytes, size_t size)
{
    if (log->waiting + size > sizeof log->buffer)
        log_flush(log);
    memcpy(log->buffer + log->waiting, bytes, size);
    log->waiting += size;
}

static void describe_module(struct log *log, const struct module *module)
{
    size_t length = strnlen(module->path, sizeof log->buffer / 2);
    size_t zeros = sizeof(uint64_t) - length % sizeof(uint64_t);
    struct module_entry entry = {
        {ENTRY_MODULE, (uint16_t)(sizeof entry + length + zeros), module->number},
        module->bias,
        module->code,
        module->build_id_bytes,
        {0}};
    memcpy(entry.build_id, module->build_id, sizeof entry.build_id);
    log_append(log, &entry, sizeof entry);
    log_append(log, module->path, length);
    log_append(log, &(uint64_t){0}, zeros);
}

void log_change(struct log *log, struct stack *stack, struct estimate live)
{
    if (stack->known_to_log != log->serial) {
        stack->known_to_log = log->serial;
        while (log->modules_known < module_count())
            describe_module(log, module_numbered(++log->modules_known));
        size_t bytes = stack->depth * sizeof *stack->frames;
        struct entry_head entry = {ENTRY_STACK, (uint16_t)(sizeof entry + bytes), stack->number};
        log_append(log, &entry, sizeof entry);
        log_append(log, stack->frames, bytes);
    }
    struct change_entry change = {{ENTRY_CHANGE, sizeof change, stack->number}, live, {0}};
    log_append(log, &change, sizeof change);
}

void log_close(struct log *log)
{
    if (!log->sink && file_is(log->fd, &log->file))
        file_close(log->fd);
    log->fd = -1;
}
