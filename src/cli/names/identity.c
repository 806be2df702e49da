#include "cli/names/identity.h"

#include "os/files.h"
#include "text/build_id.h"

#include <stdio.h>
#include <string.h>

char *hexadecimal(const uint8_t *bytes, size_t count)
{
    char *text = zeroed(count, 2);
    for (size_t i = 0; i < count; i++)
        (void)snprintf(text + 2 * i, 3, "%02x", bytes[i]);
    return text;
}

static char *read_build_id(int fd)
{
    Elf64_Ehdr header = {0};
    uint8_t id[BUILD_ID_MOST_BYTES];
    size_t length = 0;
    file_read_at(fd, &header, sizeof header, 0);
    for (size_t i = 0; i < header.e_phnum && !length && memcmp(&header, ELFMAG, SELFMAG) == 0;
         i++) {
        Elf64_Phdr part = {0};
        _Alignas(Elf64_Nhdr) char notes[4096];
        file_read_at(fd, &part, sizeof part, header.e_phoff + i * sizeof part);
        long size =
            part.p_type == PT_NOTE
                ? file_read_at(fd, notes, min_size(part.p_filesz, sizeof notes), part.p_offset)
                : 0;
        if (size > 0)
            length = build_id_in(notes, (size_t)size, part.p_align, id);
    }
    return hexadecimal(id, length);
}

const char *identity_problem(const struct binary *binary)
{
    struct stat file;
    int fd = file_status_of(binary->path, &file) == 0 && S_ISREG(file.st_mode)
                 ? file_open(binary->path, O_RDONLY)
                 : -1;
    if (fd < 0)
        return "is missing or cannot be read, so its functions have no names";
    char *now = read_build_id(fd);
    file_close(fd);
    /* A report from before there were build ids in it has no time either. */
    bool is_same = binary->build_id[0]
                       ? strcmp(now, binary->build_id) == 0
                       : !binary->seen_at || (!now[0] && file.st_mtime <= binary->seen_at);
    free(now);
    return is_same ? NULL : "has been rebuilt or replaced since, so its functions have no names";
}
