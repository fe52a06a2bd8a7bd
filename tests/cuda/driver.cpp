// A strict stand-in for the CUDA driver: bounded and junk-filled memory, checked launches, and streams
// that run nothing until the host waits, and then only what that wait depends on.

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <deque>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <sstream>
#include <vector>

#include "standin.h"

enum { SUCCESS, INVALID_VALUE, OUT_OF_MEMORY, NOT_INITIALIZED, NO_DEVICE = 100, INVALID_DEVICE, INVALID_IMAGE = 200,
       INVALID_CONTEXT, NO_BINARY_FOR_GPU = 209, NOT_FOUND = 500, PEER_ACCESS_ALREADY_ENABLED = 704, LAUNCH_FAILED = 719 };

struct Stream {
    int device;
    std::deque<std::function<void()>> waiting;
    size_t done = 0;

    size_t end() const { return done + waiting.size(); }

    void run_to(size_t place) {
        while (done < place) {
            auto work = std::move(waiting.front());
            waiting.pop_front();
            work();
            done++;
        }
    }
};

// The place where an event was last recorded.
struct Event {
    int device;
    Stream* stream = nullptr;
    size_t place = 0;

    void reach() const {
        if (stream) stream->run_to(place);
    }
};

struct Module {
    int device;
    std::string image;
};

struct Function {
    int device;
    Binder bind;
    std::string name;
    long long launches = 0;
};

struct Allocation {
    // -1 for pinned host memory.
    int device;
    size_t bytes;
    char* mapping;
    size_t mapped;
};

struct Context {
    int device;
    int holders = 0;
    size_t used = 0;
};

static std::recursive_mutex standin_lock;
Dim3 gridDim, blockDim, blockIdx, threadIdx;

static const size_t GUARD = 1 << 20;
// Read as floats, these bytes are NaN.
static const int JUNK = 0xff;

static bool started;
static long long launches;
static std::vector<Context> contexts;
static thread_local Context* current;
static std::map<const char*, Allocation> allocations;
// Streams are never freed, since events may still point at them.
static std::set<Stream*> streams;

static struct Log {
    std::map<std::string, long long> figures;

    ~Log() {
        FILE* file = getenv("STANDIN_LOG") ? fopen(getenv("STANDIN_LOG"), "w") : nullptr;
        if (!file) return;
        figures["leaked"] = allocations.size();
        for (auto& [name, amount] : figures) fprintf(file, "%s %lld\n", name.c_str(), amount);
        fclose(file);
    }
} log_at_exit;

void misuse(const std::string& what) {
    fprintf(stderr, "CUDA stand-in: %s\n", what.c_str());
    abort();
}

long long setting(const char* name, long long usual) {
    const char* text = getenv((std::string("STANDIN_") + name).c_str());
    return text ? atoll(text) : usual;
}

void count(const std::string& figure, long long amount) { log_at_exit.figures[figure] += amount; }

static int depth_of_calls;

static void count_time(int sign) {
    timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    count("nanoseconds", sign * (now.tv_sec * 1'000'000'000LL + now.tv_nsec));
}

Locked::Locked() {
    standin_lock.lock();
    if (depth_of_calls++ == 0) count_time(-1);
}

Locked::~Locked() {
    if (--depth_of_calls == 0) count_time(1);
    standin_lock.unlock();
}

int current_device() { return current && current->holders ? current->device : -1; }

bool is_device_memory(const void* address) {
    auto after = allocations.upper_bound(static_cast<const char*>(address));
    return after != allocations.begin() && (--after, static_cast<const char*>(address) < after->first + after->second.bytes);
}

static bool inside(int device, const void* start, size_t bytes) {
    auto after = allocations.upper_bound(static_cast<const char*>(start));
    if (after == allocations.begin()) return false;
    auto& [base, allocation] = *--after;
    return allocation.device == device && static_cast<const char*>(start) + bytes <= base + allocation.bytes;
}

void require_device_memory(int device, const void* start, size_t bytes, const char* what) {
    if (device < 0 || !inside(device, start, bytes)) misuse(std::string(what) + " is not inside an allocation of its device");
}

void enqueue(Stream* stream, std::function<void()> work) {
    if (!streams.count(stream) || stream->device != current_device()) misuse("a stream is not of the current context");
    stream->waiting.push_back(std::move(work));
}

// The allocation ends against a guard, so that a kernel which runs past it faults.
static char* allocate(int device, size_t bytes) {
    size_t padded = (bytes + 31) / 32 * 32, pages = (padded + 4095) / 4096 * 4096;
    char* mapping = static_cast<char*>(mmap(nullptr, pages + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    if (mapping == MAP_FAILED || mprotect(mapping + GUARD, pages, PROT_READ | PROT_WRITE)) misuse("the host is out of memory");
    memset(mapping + GUARD, JUNK, pages);
    char* base = mapping + GUARD + pages - padded;
    allocations[base] = {device, bytes, mapping, pages + 2 * GUARD};
    return base;
}

static int release(int device, char* base) {
    auto found = allocations.find(base);
    if (found == allocations.end() || found->second.device != device) misuse("what is freed was not allocated here");
    Allocation allocation = found->second;
    auto junk = [](char byte) { return byte == char(JUNK); };
    char *first = allocation.mapping + GUARD, *last = allocation.mapping + allocation.mapped - GUARD;
    if (!std::all_of(first, base, junk) || !std::all_of(base + allocation.bytes, last, junk)) misuse("a write fell outside an allocation");
    // The range stays reserved, so that queued work which still uses it faults.
    mmap(allocation.mapping, allocation.mapped, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    if (device >= 0) current->used -= allocation.bytes;
    allocations.erase(found);
    return SUCCESS;
}

static size_t capacity() { return setting("MEMORY", 1ll << 30); }

// From the launch STANDIN_CROWDED_AT on, another process leaves only STANDIN_CROWDED_MEMORY of each card.
static size_t free_memory() {
    bool is_crowded = launches >= setting("CROWDED_AT", INT64_MAX);
    size_t ours = is_crowded ? setting("CROWDED_MEMORY", 0) : capacity();
    return ours - std::min(ours, current->used);
}

// Nothing may rely on the order of blocks or threads. They run backwards, or shuffled with the seed STANDIN_SHUFFLE.
static std::vector<uint64_t> thread_order(uint64_t threads) {
    static std::mt19937_64 random(setting("SHUFFLE", 0));
    std::vector<uint64_t> order(threads);
    std::iota(order.rbegin(), order.rend(), 0);
    if (setting("SHUFFLE", 0)) std::shuffle(order.begin(), order.end(), random);
    return order;
}

#define STARTED \
    LOCKED;     \
    if (!started) return NOT_INITIALIZED
#define ON_DEVICE(ordinal) \
    STARTED;               \
    if (ordinal < 0 || size_t(ordinal) >= contexts.size()) return INVALID_DEVICE
#define IN_CONTEXT \
    STARTED;       \
    if (current_device() < 0) return INVALID_CONTEXT

extern "C" {

int cuInit(unsigned flags) {
    LOCKED;
    if (flags) return INVALID_VALUE;
    if (started) return SUCCESS;
    if (int code = setting("INIT_RESULT", SUCCESS)) return code;
    int devices = setting("DEVICES", 2);
    // The list counts up to its first entry that is not a device.
    if (const char* visible = getenv("CUDA_VISIBLE_DEVICES")) {
        std::istringstream list(visible);
        for (int device; list >> device && device >= 0 && device < devices; list.ignore()) contexts.push_back({device});
    } else {
        for (int device = 0; device < devices; device++) contexts.push_back({device});
    }
    started = !contexts.empty();
    return started ? SUCCESS : NO_DEVICE;
}

int cuDriverGetVersion(int* version) {
    *version = setting("DRIVER", 12040);
    return SUCCESS;
}

// NVRTC asks a driver that is present for its private cache of compiled code.
int cuGetExportTable(const void** table, const void*) {
    *table = nullptr;
    return NOT_FOUND;
}

int cuDeviceGetCount(int* devices) {
    STARTED;
    *devices = contexts.size();
    return SUCCESS;
}

int cuDeviceGet(int* device, int ordinal) {
    ON_DEVICE(ordinal);
    *device = ordinal;
    return SUCCESS;
}

int cuDeviceGetName(char* name, int len, int device) {
    ON_DEVICE(device);
    snprintf(name, len, "Stand-in %d", contexts[device].device);
    return SUCCESS;
}

int cuDeviceGetUuid_v2(char* uuid, int device) {
    ON_DEVICE(device);
    memset(uuid, contexts[device].device, 16);
    return SUCCESS;
}

int cuDeviceGetAttribute(int* value, int attribute, int device) {
    ON_DEVICE(device);
    int capability = setting("CAPABILITY", 80);
    // One multiprocessor, so that even small problems stride over their grid.
    std::map<int, int> known = {{16, 1}, {75, capability / 10}, {76, capability % 10}};
    if (!known.count(attribute)) return INVALID_VALUE;
    *value = known[attribute];
    return SUCCESS;
}

int cuDevicePrimaryCtxRetain(Context** context, int device) {
    ON_DEVICE(device);
    (*context = &contexts[device])->holders++;
    return SUCCESS;
}

int cuDevicePrimaryCtxRelease_v2(int device) {
    ON_DEVICE(device);
    return contexts[device].holders-- > 0 ? SUCCESS : INVALID_CONTEXT;
}

int cuCtxSetCurrent(Context* context) {
    STARTED;
    current = context;
    return SUCCESS;
}

int cuCtxSynchronize() {
    IN_CONTEXT;
    count("waits");
    for (Stream* stream : streams) {
        if (stream->device == current_device()) stream->run_to(stream->end());
    }
    return SUCCESS;
}

int cuMemGetInfo_v2(size_t* free, size_t* total) {
    IN_CONTEXT;
    // Free memory is no promise: another process, or fragments, may stand in the way.
    *total = capacity() + setting("PHANTOM_MEMORY", 0);
    *free = free_memory() + setting("PHANTOM_MEMORY", 0);
    return SUCCESS;
}

int cuMemAlloc_v2(char** pointer, size_t bytes) {
    IN_CONTEXT;
    if (!bytes) return INVALID_VALUE;
    if (bytes > free_memory()) return count("refused"), OUT_OF_MEMORY;
    current->used += bytes;
    count("most_allocated", std::max(0LL, (long long)current->used - log_at_exit.figures["most_allocated"]));
    *pointer = allocate(current_device(), bytes);
    return count("allocations"), SUCCESS;
}

int cuMemFree_v2(char* pointer) {
    IN_CONTEXT;
    return release(current_device(), pointer);
}

int cuMemHostAlloc(char** pointer, size_t bytes, unsigned) {
    IN_CONTEXT;
    *pointer = allocate(-1, bytes);
    return count("allocations"), SUCCESS;
}

int cuMemFreeHost(char* pointer) {
    IN_CONTEXT;
    return release(-1, pointer);
}

int cuMemcpyHtoDAsync_v2(char* to, const char* from, size_t bytes, Stream* stream) {
    IN_CONTEXT;
    require_device_memory(current_device(), to, bytes, "an upload");
    count("uploads");
    count("uploaded", bytes);
    // Pinned memory is read when the copy runs. Pageable memory is staged before the call returns.
    if (inside(-1, from, 1)) {
        if (!inside(-1, from, bytes)) misuse("an upload runs past its pinned memory");
        enqueue(stream, [=] { memcpy(to, from, bytes); });
    } else {
        enqueue(stream, [to, staged = std::string(from, bytes)] { memcpy(to, staged.data(), staged.size()); });
    }
    return SUCCESS;
}

int cuMemcpyDtoHAsync_v2(char* to, const char* from, size_t bytes, Stream* stream) {
    IN_CONTEXT;
    require_device_memory(current_device(), from, bytes, "a download");
    if (!inside(-1, to, bytes)) misuse("a download is not into pinned memory, so it would not overlap");
    enqueue(stream, [=] { memcpy(to, from, bytes); });
    count("downloads");
    count("downloaded", bytes);
    return SUCCESS;
}

int cuDeviceCanAccessPeer(int* can, int device, int peer) {
    ON_DEVICE(device);
    if (peer < 0 || size_t(peer) >= contexts.size()) return INVALID_DEVICE;
    *can = device != peer;
    return SUCCESS;
}

int cuCtxEnablePeerAccess(Context* peer, unsigned flags) {
    IN_CONTEXT;
    static std::set<std::pair<Context*, Context*>> enabled;
    if (flags) return INVALID_VALUE;
    if (peer == current || !peer->holders) misuse("peer access is asked for to no other live context");
    return enabled.insert({current, peer}).second ? SUCCESS : PEER_ACCESS_ALREADY_ENABLED;
}

int cuMemcpyPeerAsync(char* to, Context* to_context, const char* from, Context* from_context, size_t bytes, Stream* stream) {
    IN_CONTEXT;
    require_device_memory(to_context->device, to, bytes, "the target of a copy between cards");
    require_device_memory(from_context->device, from, bytes, "the source of a copy between cards");
    enqueue(stream, [=] { memcpy(to, from, bytes); });
    if (to_context != from_context) count("between_cards", bytes), count("copies_between_cards");
    return SUCCESS;
}

struct SideOfCopy {
    size_t x, y, z, level;
    int kind;
    void* host;
    char* memory;
    void* array;
    Context* context;
    size_t pitch, height;
};

struct StridedCopy {
    SideOfCopy from, to;
    size_t bytes, rows, depth;
};

int cuMemcpy3DPeerAsync(const StridedCopy* given, Stream* stream) {
    IN_CONTEXT;
    const int DEVICE_MEMORY = 2;
    StridedCopy copy = *given;
    if (!copy.bytes || !copy.rows || copy.depth != 1) return INVALID_VALUE;
    for (const SideOfCopy& side : {copy.from, copy.to}) {
        if (side.kind != DEVICE_MEMORY || side.x || side.y || side.z || side.level) return INVALID_VALUE;
        if (side.pitch < copy.bytes || side.pitch > INT32_MAX || side.height < copy.rows) return INVALID_VALUE;
        require_device_memory(side.context->device, side.memory, (copy.rows - 1) * side.pitch + copy.bytes, "a strided copy");
    }
    enqueue(stream, [=] {
        for (size_t row = 0; row < copy.rows; row++) {
            memcpy(copy.to.memory + row * copy.to.pitch, copy.from.memory + row * copy.from.pitch, copy.bytes);
        }
    });
    if (copy.to.context != copy.from.context) count("between_cards", copy.rows * copy.bytes), count("copies_between_cards");
    return SUCCESS;
}

int cuMemsetD8Async(char* at, unsigned char value, size_t bytes, Stream* stream) {
    IN_CONTEXT;
    require_device_memory(current_device(), at, bytes, "a memset");
    enqueue(stream, [=] { memset(at, value, bytes); });
    count("cleared", bytes);
    return SUCCESS;
}

int cuStreamCreate(Stream** stream, unsigned) {
    IN_CONTEXT;
    streams.insert(*stream = new Stream{current_device(), {}});
    return SUCCESS;
}

int cuStreamDestroy_v2(Stream* stream) {
    IN_CONTEXT;
    return streams.erase(stream) ? SUCCESS : INVALID_VALUE;
}

int cuEventCreate(Event** event, unsigned) {
    IN_CONTEXT;
    *event = new Event{current_device()};
    return SUCCESS;
}

int cuEventDestroy_v2(Event* event) {
    IN_CONTEXT;
    delete event;
    return SUCCESS;
}

int cuEventRecord(Event* event, Stream* stream) {
    IN_CONTEXT;
    if (event->device != stream->device) misuse("an event is recorded on another context's stream");
    enqueue(stream, [] {});
    *event = {event->device, stream, stream->end()};
    return SUCCESS;
}

// STANDIN_SKIP_WAIT drops one kind of wait, to show that the tests would notice: 1 and 2 are a batch's
// two waits between streams, and 3 is the host's.
int cuStreamWaitEvent(Stream* stream, Event* event, unsigned flags) {
    IN_CONTEXT;
    static thread_local int waits;
    if (flags) return INVALID_VALUE;
    if (setting("SKIP_WAIT", 0) != 1 + waits++ % 2) enqueue(stream, [as_recorded = *event] { as_recorded.reach(); });
    return SUCCESS;
}

int cuEventSynchronize(Event* event) {
    IN_CONTEXT;
    count("waits");
    if (setting("SKIP_WAIT", 0) != 3) event->reach();
    return SUCCESS;
}

int cuModuleLoadData(Module** module, const char* image) {
    IN_CONTEXT;
    std::string text = image;
    if (text.rfind("\177ELF", 0) == 0) {
        // The names lie before the section headers. The architecture's place in the flags depends on the ABI version.
        uint64_t sections;
        memcpy(&sections, image + 40, sizeof sections);
        if ((unsigned char)image[image[8] >= 8 ? 49 : 48] != setting("CAPABILITY", 80)) return NO_BINARY_FOR_GPU;
        text.assign(image, sections);
        count("cubins");
    } else if (text.find(".target sm_") == std::string::npos) {
        return INVALID_IMAGE;
    }
    *module = new Module{current_device(), text};
    return SUCCESS;
}

int cuModuleUnload(Module* module) {
    IN_CONTEXT;
    delete module;
    return SUCCESS;
}

int cuModuleGetFunction(Function** function, Module* module, const char* name) {
    IN_CONTEXT;
    static std::map<std::pair<int, std::string>, Function> functions;
    std::pair key(module->device, std::string(name));
    if (!functions.count(key)) {
        if (module->image.find(name) == std::string::npos || !find_kernel(name)) return NOT_FOUND;
        functions[key] = {module->device, find_kernel(name), name};
    }
    *function = &functions[key];
    return SUCCESS;
}

int cuLaunchKernel(Function* function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz,
                   unsigned shared, Stream* stream, void** arguments, void** extra) {
    IN_CONTEXT;
    if (function->device != current_device()) misuse("a kernel is of another context");
    bool grid_fits = gx >= 1 && gx < 1u << 31 && gy >= 1 && gy <= 65535 && gz >= 1 && gz <= 65535;
    bool block_fits = bx && by && bz && bz <= 64 && uint64_t(bx) * by * bz <= 1024;
    if (!grid_fits || !block_fits || shared > 48 << 10 || extra) return INVALID_VALUE;
    if (++launches == setting("FAIL_AT_LAUNCH", 0)) return LAUNCH_FAILED;
    if (++function->launches == setting(("FAIL_AT_" + function->name).c_str(), 0)) return LAUNCH_FAILED;
    enqueue(stream, [=, thread = function->bind(arguments)] {
        gridDim = {gx, gy, gz};
        blockDim = {bx, by, bz};
        unsigned per_block = bx * by * bz;
        for (uint64_t number : thread_order(uint64_t(gx) * gy * gz * per_block)) {
            uint64_t b = number / per_block;
            unsigned t = number % per_block;
            blockIdx = {unsigned(b % gx), unsigned(b / gx % gy), unsigned(b / gx / gy)};
            threadIdx = {t % bx, t / bx % by, t / bx / by};
            thread();
            // Backwards, a warp's first thread is its last to run.
            if (t % 32 == 0) end_warp(function->name);
        }
    });
    count(function->name + "_on_" + std::to_string(current_device()));
    count("items_of_" + function->name, *static_cast<long long*>(arguments[0]));
    return count("launches_on_" + std::to_string(current_device())), SUCCESS;
}
}
