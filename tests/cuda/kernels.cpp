// Lamino's own kernel source, compiled for the host. The build defines KERNEL_SOURCE and KERNEL_NAMES.

#include <cmath>
#include <cstdint>
#include <cstring>
#include <map>
#include <tuple>
#include <type_traits>
#include <utility>

#include "standin.h"

struct alignas(8) float2 {
    float x, y;
};

static float rsqrtf(float value) { return 1.0f / sqrtf(value); }

static void sincospif(float half_turns, float* sine, float* cosine) {
    *sine = sin(M_PI * half_turns);
    *cosine = cos(M_PI * half_turns);
}

static float __uint_as_float(unsigned bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static unsigned __float_as_uint(float value) {
    unsigned bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

#define __global__
#define __device__
#include KERNEL_SOURCE

template <class T>
static T argument(void* address) {
    static_assert(alignof(T) == 8 && (sizeof(T) == 8 || std::is_class_v<T>),
                  "the host passes every argument as eight bytes, or as a struct of such numbers");
    T value = *static_cast<T*>(address);
    if constexpr (std::is_pointer_v<T>) {
        if (value) require_device_memory(current_device(), value, sizeof *value, "a kernel argument");
        if (reinterpret_cast<uintptr_t>(value) % alignof(std::remove_pointer_t<T>)) misuse("a kernel argument is misaligned");
    }
    return value;
}

template <class... T, size_t... I>
static std::function<void()> capture(void (*kernel)(T...), void** arguments, std::index_sequence<I...>) {
    return [kernel, values = std::make_tuple(argument<T>(arguments[I])...)] { std::apply(kernel, values); };
}

template <class... T>
static std::function<void()> capture(void (*kernel)(T...), void** arguments) {
    return capture(kernel, arguments, std::index_sequence_for<T...>());
}

Binder find_kernel(const std::string& name) {
#define NAME(kernel) {#kernel, [](void** arguments) { return capture(kernel, arguments); }},
    static const std::map<std::string, Binder> kernels = {KERNEL_NAMES};
    auto found = kernels.find(name);
    return found == kernels.end() ? nullptr : found->second;
}
