// Counts the sectors of 32 bytes that each warp touches, and the bytes of them that it uses.
//
// With COUNT_SECTORS, the compiler instruments the kernels as for ThreadSanitizer. These functions take its place.

#include <algorithm>
#include <cstdint>
#include <unordered_map>

#include "standin.h"

// For each sector, a bit for each byte. Reads and writes travel apart.
static std::unordered_map<uintptr_t, uint32_t> touched[2];

static void touch(bool is_write, void* address, size_t bytes) {
    char on_stack;
    auto start = reinterpret_cast<uintptr_t>(address);
    if (start - reinterpret_cast<uintptr_t>(&on_stack) < 1 << 16 || !is_device_memory(address)) return;
    for (uintptr_t at = start, end = start + bytes; at < end; at = (at / 32 + 1) * 32) {
        uint64_t within = std::min(end, (at / 32 + 1) * 32) - at;
        touched[is_write][at / 32] |= ((uint64_t(1) << within) - 1) << at % 32;
    }
}

void end_warp(const std::string& kernel) {
    for (auto& sectors : touched) {
        if (sectors.empty()) continue;
        long long used = 0;
        for (auto [sector, bytes] : sectors) used += __builtin_popcount(bytes);
        count("touched_by_" + kernel, 32 * sectors.size());
        count("used_by_" + kernel, used);
        sectors.clear();
    }
}

// The linker may give `touch` an instrumented copy of an inline function, which would call these again.
static bool is_counting;

static void observe(bool is_write, void* address, size_t bytes) {
    if (is_counting) return;
    is_counting = true;
    touch(is_write, address, bytes);
    is_counting = false;
}

extern "C" {

#define ACCESSES_OF(bytes)                                                 \
    void __tsan_read##bytes(void* address) { observe(false, address, bytes); } \
    void __tsan_write##bytes(void* address) { observe(true, address, bytes); }
ACCESSES_OF(1)
ACCESSES_OF(2)
ACCESSES_OF(4)
ACCESSES_OF(8)
ACCESSES_OF(16)

void __tsan_read_range(void* address, size_t bytes) { observe(false, address, bytes); }
void __tsan_write_range(void* address, size_t bytes) { observe(true, address, bytes); }
void __tsan_init() {}
void __tsan_vptr_update(void*, void*) {}
char __tsan_atomic8_load(const volatile char* address, int) { return *address; }
}
