// What the stand-ins for the CUDA driver and cuFFT share. They exist only for tests: see docs/gpu.md.
#pragma once

#include <cstddef>
#include <functional>
#include <mutex>
#include <string>

struct Stream;

// Every call into either library holds this. It also counts the processor time that they take.
struct Locked {
    Locked();
    ~Locked();
};
#define LOCKED Locked guard

// Ends the process: the caller has done something that CUDA leaves undefined.
[[noreturn]] void misuse(const std::string& what);

// A number from the environment variable STANDIN_<name>.
long long setting(const char* name, long long usual);

// Adds to a figure that is written to STANDIN_LOG at exit.
void count(const std::string& figure, long long amount = 1);

// The ordinal of this thread's context, or -1.
int current_device();

// Requires that the bytes lie inside one live allocation of the device.
void require_device_memory(int device, const void* start, size_t bytes, const char* what);

// Queues work on a stream of the current context. It runs only when the host waits for it.
void enqueue(Stream* stream, std::function<void()> work);

// The position of the thread that a kernel is running as.
struct Dim3 {
    unsigned x, y, z;
};
extern Dim3 gridDim, blockDim, blockIdx, threadIdx;

// Copies a kernel's arguments now, as a launch does, and gives the call of one thread.
using Binder = std::function<void()> (*)(void** arguments);
Binder find_kernel(const std::string& name);

bool is_device_memory(const void* address);

// Counts what the threads since the last call have touched, if the kernels were built with COUNT_SECTORS.
void end_warp(const std::string& kernel);
