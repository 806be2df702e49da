#include "inspect/modules.h"

#include "inspect/store.h"
#include "os/files.h"
#include "os/loader.h"
#include "text/build_id.h"

#include <string.h>
#include <sys/auxv.h>

enum { MOST_MODULES = UINT16_MAX, BUCKET_BITS = 8 };

struct lock modules_lock;
static size_t count, permanent_count;
static struct store store;
LARGE_TABLE static struct module *modules[MOST_MODULES + 1];
LARGE_TABLE static struct module *buckets[1 << BUCKET_BITS];

const struct module *module_numbered(size_t number)
{
    return modules[number];
}

size_t module_count(void)
{
    return observe(count);
}

static void describe(struct module *module, const struct object *object)
{
    *module = (struct module){.start = UINTPTR_MAX, .bias = object->bias};
    for (const Elf64_Phdr *part = object->parts; part < object->parts + object->part_count;
         part++) {
        uintptr_t address = object->bias + part->p_vaddr;
        if (part->p_type == PT_LOAD) {
            module->start = min_size(module->start, address);
            module->end = max_size(module->end, address + part->p_memsz);
            if (part->p_flags & PF_X && !module->code.end)
                module->code =
                    (struct module_code){address, address + part->p_memsz, part->p_offset};
        } else if (part->p_type == PT_GNU_EH_FRAME) {
            module->tables.start = (const uint8_t *)address;
        } else if (part->p_type == PT_NOTE && !module->build_id_bytes) {
            module->build_id_bytes = (uint8_t)build_id_in((const char *)address, part->p_memsz,
                                                          part->p_align, module->build_id);
        }
    }
}

static struct module **bucket_of(const struct module *module)
{
    return &buckets[hash_word(module->start + module->build_id[0], BUCKET_BITS)];
}

static const struct module *find_known(const struct module *like, const char *name)
{
    const struct module *known = observe(*bucket_of(like));
    while (known && (known->start != like->start || known->end != like->end ||
                     known->tables.start != like->tables.start ||
                     memcmp(known->build_id, like->build_id, sizeof like->build_id) != 0 ||
                     strcmp(known->loaders_name, name) != 0))
        known = known->same_hash;
    return known;
}

/* With the lock held. A relative name is taken from the present folder, which is only a guess. */
static const struct module *enter(const struct module *like, const char *name)
{
    LARGE_TABLE static char lead[PATH_MAX + 1];
    lead[0] = '\0';
    if (!name[0])
        file_read_link("/proc/self/exe", lead, PATH_MAX);
    else if (name[0] != '/' && strchr(name, '/') && os_current_folder(lead, PATH_MAX))
        memcpy(lead + strlen(lead), "/", sizeof "/");
    size_t lead_length = strlen(lead);
    size_t name_length = strnlen(name, PATH_MAX);
    struct module *module = count < MOST_MODULES
                                ? store_take(&store, sizeof *module + lead_length + name_length + 1)
                                : NULL;
    if (!module)
        return NULL;
    *module = *like;
    memcpy(module->path, lead, lead_length);
    module->loaders_name = memcpy(module->path + lead_length, name, name_length);
    module->number = (uint16_t)(count + 1);
    module->same_hash = *bucket_of(module);
    modules[count + 1] = module;
    publish(count, count + 1);
    publish(*bucket_of(module), module);
    return module;
}

static bool enter_permanent(const struct object *object, void *unused)
{
    (void)unused;
    struct module like;
    describe(&like, object);
    like.is_permanent = true;
    like.is_ours = count && object_part_at(object, (uintptr_t)modules_start);
    if (!count && !like.tables.start) {
        like.tables = unwind_tables_in_file("/proc/self/exe", like.bias);
        if (!object_part_at(object, (uintptr_t)like.tables.start)) /* the file is the loader's */
            like.tables = (struct unwind_tables){0};
    }
    enter(&like, count ? object->name : "");
    return false;
}

void modules_start(bool is_late)
{
    struct object object;
    if (count)
        return;
    if (!is_late) {
        loader_each(enter_permanent, NULL);
    } else if (loader_find(getauxval(AT_ENTRY), &object)) {
        enter_permanent(&object, NULL);
        if (!object_part_at(&object, (uintptr_t)modules_start) &&
            loader_find((uintptr_t)modules_start, &object))
            enter_permanent(&object, NULL);
    }
    permanent_count = count;
}

const struct module *module_at(uintptr_t address)
{
    for (size_t number = 1; number <= permanent_count; number++)
        if (address >= modules[number]->code.start && address < modules[number]->code.end)
            return modules[number];
    struct object object;
    if (!loader_find(address, &object))
        return NULL;
    struct module like;
    describe(&like, &object);
    const struct module *module = find_known(&like, object.name);
    if (module)
        return module;
    lock_acquire(&modules_lock);
    module = find_known(&like, object.name);
    module = module ? module : enter(&like, object.name);
    lock_release(&modules_lock);
    return module;
}
