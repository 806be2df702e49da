#!/usr/bin/python3
"""Shows that the explorer can fail: plants one fault at a time in a copy of the library, and expects a finding.

Usage: plant_faults.py FOLDER [NAME...]
"""
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
SECONDS_PER_FAULT = 240

# Each is a file, a text that occurs once in it, and what replaces that text.
FAULTS = {
    "push_moves_the_top_first": (
        "src/heap/cache.h",
        "    store_relaxed(top[-1], item);\n    store_release(bin->top, top - 1);\n",
        "    store_release(bin->top, top - 1);\n    store_relaxed(top[-1], item);\n"),
    "pop_reads_the_limit_first": (
        "src/heap/cache.h",
        "    store_relaxed(bin->top, top + 1);\n    __atomic_signal_fence(__ATOMIC_SEQ_CST);\n"
        "    if (likely((uintptr_t)top < (uintptr_t)load_relaxed(bin->empty))) {\n",
        "    heap_slot *empty = load_relaxed(bin->empty);\n    store_relaxed(bin->top, top + 1);\n"
        "    if (likely((uintptr_t)top < (uintptr_t)empty)) {\n"),
    "emptying_does_not_wait_for_stores": (
        "src/heap/cache.c", "clock_now() >= cache->disabled_at + STORE_DELAY", "true"),
    "stolen_blocks_are_not_counted": (
        "src/heap/cache.c", "    cache->bin_states[size_class].end = (uint16_t)(list->end - cache->slots);\n", ""),
    "refill_leaves_the_cache_disabled": (
        "src/heap/cache.c", "if (unlikely(cache->state != CACHE_ENABLED))", "if (cache->state == CACHE_EMPTIED)"),
    "fork_does_not_wait_for_busy_ranges": (
        "src/pool/pools.c", "    space_await(&pool->space, space_run(&pool->space));\n", ""),
    "spare_cache_is_taken_without_the_lock": (
        "src/heap/threads.c",
        "    struct cache *cache = take_spare();\n",
        "    lock_release(&threads_lock);\n    struct cache *cache = take_spare();\n"
        "    lock_acquire(&threads_lock, RANK_THREADS);\n"),
    "depot_is_filled_without_the_lock": (
        "src/heap/depot.c",
        "        memcpy(bin->bottom - bin->count, batch->slots, batch->count * sizeof(heap_slot));\n",
        "        heap_slot *top = bin->bottom - bin->count;\n        pool_unlock(pool);\n"
        "        memcpy(top, batch->slots, batch->count * sizeof(heap_slot));\n        pool_lock(pool);\n"),
    "budget_is_not_released": ("src/heap/cache.c", "    budget_release(unused);\n", ""),
    "failed_undo_is_ignored": (
        "src/heap/heap.c", "        tagged_retire(block.pool, payload);\n        return 0;\n", ""),
    "failed_discard_is_ignored": (
        "src/pages/purge.c", "gone[i] && real", "real"),
    "failed_table_mapping_is_ignored": (
        "src/pool/growth.c", "result = tables_extend(pool, size);", "tables_extend(pool, size);"),
    "purge_declares_no_busy_range": (
        "src/pages/purge.c", "{.run = {step.runs[0].from, step.runs[step.count - 1].to}}", "{.run = {0, 0}}"),
    "pool_grows_without_its_lock": (
        "src/pool/growth.c",
        "    pool_lock(pool);\n    mm_core_set_length(&pool->core, to_units(size));\n"
        "    store_release(pool->space.size, size);\n    pool_unlock(pool);\n",
        "    mm_core_set_length(&pool->core, to_units(size));\n    store_release(pool->space.size, size);\n"),
}


def run(*command):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def is_caught(folder, name):
    path, old, new = FAULTS[name]
    file = folder / "source" / path
    sound = file.read_text()
    assert sound.count(old) == 1, f"{name}: {path} has changed, and the fault must be planted anew"
    file.write_text(sound.replace(old, new))
    try:
        run("cmake", "--build", folder / "build", "--parallel")
    finally:
        file.write_text(sound)
    search = subprocess.run([folder / "build/explorer", f"--seconds={SECONDS_PER_FAULT}"], text=True,
                            stdout=subprocess.PIPE)
    caught = "replay it with" in search.stdout
    print(f"{name}: {search.stdout.splitlines()[0] if caught else 'NOT CAUGHT'}", flush=True)
    return caught


def main():
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(FAULTS):
        sys.exit(f"{__doc__}\nThe names are: {', '.join(FAULTS)}")
    folder = Path(sys.argv[1]).resolve()
    shutil.rmtree(folder / "source", ignore_errors=True)
    for part in ("src", "preload", "include"):
        shutil.copytree(HERE.parent.parent / part, folder / "source" / part, copy_function=shutil.copy)
    run("cmake", "-S", HERE, "-B", folder / "build", f"-DEXPLORED={folder / 'source'}")
    sys.exit(0 if all([is_caught(folder, name) for name in sys.argv[2:] or FAULTS]) else 1)


main()
