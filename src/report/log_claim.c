#include "report/log_claim.h"

#include "inspect/proc.h"
#include "os/clock.h"
#include "os/files.h"
#include "report/output.h"
#include "text/recording.h"

#include <string.h>

enum owner { NOBODY, STRANGER, RELATIVE, KILLED_RUN };

/* A child that has outlived the recorded process, and then calls exec, has lost every other sign of
 * being a child. But it is older than the last entry, and has another parent than a second run has.
 */
static bool is_relative(const struct recording_header *header, const struct stat *file)
{
    uint64_t written = (uint64_t)file->st_mtim.tv_sec * SECOND + (uint64_t)file->st_mtim.tv_nsec;
    uint64_t started = proc_start_time();
    return header->parent_pid != (uint32_t)os_parent_id() &&
           started + 10 * MILLISECOND > header->started &&
           started < written + 4 * MILLISECOND; /* a file's time lags by a tick */
}

static enum owner owner_of(int fd, const struct stat *file)
{
    struct recording_header header = {0};
    struct entry_head last = {0};
    file_read_at(fd, &header, sizeof header, 0);
    file_read_at(fd, &last, sizeof last, excess((size_t)file->st_size, sizeof last));
    if (memcmp(header.magic, RECORDING_MAGIC,
               min_size((size_t)file->st_size, sizeof header.magic)) != 0)
        return STRANGER;
    /* The same process before an exec. In a container each run has the same id, but starts later.
     */
    bool is_own = header.pid == (uint32_t)os_process_id() && header.started >= proc_start_time();
    if ((size_t)file->st_size <= sizeof header || is_own)
        return NOBODY;
    if (is_relative(&header, file))
        return RELATIVE;
    return last.kind == ENTRY_EXIT && last.bytes == sizeof last ? NOBODY : KILLED_RUN;
}

static int give_up(int fd, const struct path *path, const char *cause)
{
    if (cause)
        output_complain(path->text, cause);
    file_close(fd);
    return -1;
}

int log_claim(const struct path *path)
{
    LARGE_TABLE static struct path previous;
    for (bool is_first_try = true;; is_first_try = false) {
        struct stat file;
        int fd = path_open(path, O_RDWR | O_CREAT | O_APPEND);
        if (fd < 0)
            return give_up(fd, path, human_error(-fd).text);
        if (file_status(fd, &file) != 0 || !S_ISREG(file.st_mode))
            return give_up(fd, path, "a recording needs a regular file");
        if (!file_try_lock(fd))
            return give_up(fd, path, "another process is recording there; put %p in the path");
        enum owner owner = owner_of(fd, &file);
        if (owner == STRANGER)
            return give_up(fd, path, "the file is not a recording, and is left as it is");
        if (owner == RELATIVE)
            return give_up(fd, path, "it is the recording of a process that started this one");
        /* A service that is restarted after a kill must not wipe out the evidence. */
        previous = *path;
        path_append(&previous, ".previous");
        if (owner == KILLED_RUN && is_first_try && !previous.too_long &&
            file_rename(path->text, previous.text) == 0) {
            file_close(fd);
            continue;
        }
        int result = file_empty(fd);
        return result ? give_up(fd, path, human_error(-result).text) : fd;
    }
}
