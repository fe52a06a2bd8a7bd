// A stand-in for cuFFT's single-precision complex transforms, with its advanced data layout, its lack of
// scaling, and a work area that really is overwritten.

#include <dlfcn.h>

#include <cmath>
#include <complex>
#include <cstring>
#include <map>
#include <vector>

#include "standin.h"

enum { SUCCESS, INVALID_PLAN, INVALID_TYPE = 3, INVALID_VALUE, INVALID_SIZE = 8, NO_WORKSPACE = 13 };
const int C2C = 0x29;

using Complex = std::complex<double>;

// Element (y, x) of batch b is at b * distance + (y * pitch + x) * stride.
struct Layout {
    long long pitch, stride, distance;
};

struct Plan {
    int device;
    bool allocates = true, made = false;
    long long height = 1, width = 1, batch = 0;
    Layout in{}, out{};
    Stream* stream = nullptr;
    void* work = nullptr;

    size_t work_bytes() const { return 8 * height * width * batch; }
    long long at(Layout l, long long b, long long y, long long x) const { return b * l.distance + (y * l.pitch + x) * l.stride; }
    size_t bytes(Layout l) const { return 8 * (at(l, batch - 1, height - 1, width - 1) + 1); }
};

static std::map<int, Plan> plans;

// Splits off the smallest factor. `roots[k * step]` is this length's kth root of unity.
static void transform(const Complex* in, size_t stride, Complex* out, size_t len, const Complex* roots, size_t step) {
    if (len == 1) return void(*out = *in);
    if (len == 2) {
        out[0] = in[0] + in[stride];
        out[1] = in[0] - in[stride];
        return;
    }
    size_t radix = 2;
    while (len % radix) radix++;
    size_t part = len / radix;
    for (size_t r = 0; r < radix; r++) transform(in + r * stride, stride * radix, out + r * part, part, roots, step * radix);
    if (radix == 2) {
        for (size_t k = 0; k < part; k++) {
            Complex odd = out[part + k] * roots[k * step];
            out[part + k] = out[k] - odd;
            out[k] += odd;
        }
        return;
    }
    static std::vector<Complex> column;
    column.resize(radix);
    for (size_t k = 0; k < part; k++) {
        for (size_t r = 0; r < radix; r++) column[r] = out[r * part + k];
        for (size_t f = k; f < len; f += part) {
            Complex sum = column[0];
            for (size_t r = 1, turn = f; r < radix; r++, turn = turn + f < len ? turn + f : turn + f - len) sum += column[r] * roots[turn * step];
            out[f] = sum;
        }
    }
}

static std::vector<Complex> roots_of_unity(size_t len, int sign) {
    std::vector<Complex> roots;
    for (size_t k = 0; k < len; k++) roots.push_back(std::polar(1.0, sign * 2 * M_PI * k / len));
    return roots;
}

static void execute(const Plan& p, const std::complex<float>* in, std::complex<float>* out, int sign) {
    std::vector<Complex> grid(p.height * p.width), rows(grid.size()), column(p.height);
    auto across = roots_of_unity(p.width, sign), down = roots_of_unity(p.height, sign);
    double gain = p.device == setting("FAULTY_DEVICE", -1) ? 1.01 : 1.0;
    for (long long b = 0; b < p.batch; b++) {
        for (long long y = 0; y < p.height; y++) {
            for (long long x = 0; x < p.width; x++) grid[y * p.width + x] = in[p.at(p.in, b, y, x)];
            transform(&grid[y * p.width], 1, &rows[y * p.width], p.width, across.data(), 1);
        }
        for (long long x = 0; x < p.width; x++) {
            transform(&rows[x], p.width, column.data(), p.height, down.data(), 1);
            for (long long y = 0; y < p.height; y++) out[p.at(p.out, b, y, x)] = gain * column[y];
        }
    }
    if (p.work) memset(p.work, 0xff, p.work_bytes());
}

// Says which version of cuFFT the caller asked for.
static std::string own_file_name() {
    Dl_info library;
    dladdr(&plans, &library);
    std::string path = library.dli_fname;
    return path.substr(path.rfind('/') + 1);
}

#define WITH_PLAN                                \
    LOCKED;                                      \
    if (!plans.count(handle)) return INVALID_PLAN; \
    Plan& plan = plans[handle];                  \
    if (plan.device != current_device()) misuse("a plan is used outside the context that made it")

extern "C" {

int cufftCreate(int* handle) {
    LOCKED;
    static int made;
    if (current_device() < 0) misuse("a plan is made with no current context");
    if (int code = setting("FFT_RESULT", SUCCESS)) return code;
    if (!made) count(own_file_name());
    plans[*handle = ++made] = {current_device()};
    return count("plans"), SUCCESS;
}

int cufftDestroy(int handle) {
    WITH_PLAN;
    plans.erase(handle);
    return SUCCESS;
}

int cufftSetAutoAllocation(int handle, int allocates) {
    WITH_PLAN;
    if (plan.made) misuse("auto-allocation is set after the plan was made");
    plan.allocates = allocates;
    return SUCCESS;
}

int cufftMakePlanMany64(int handle, int rank, long long* n, long long* inembed, long long istride, long long idist,
                        long long* onembed, long long ostride, long long odist, int type, long long batch, size_t* work) {
    WITH_PLAN;
    if (plan.made) return INVALID_PLAN;
    if (type != C2C) return INVALID_TYPE;
    if (rank < 1 || rank > 2 || batch < 1 || n[0] < 1 || n[rank - 1] < 1) return INVALID_SIZE;
    plan.height = rank == 2 ? n[0] : 1;
    plan.width = n[rank - 1];
    plan.batch = batch;
    // Without the embeddings, strides and distances are ignored.
    plan.in = plan.out = {plan.width, 1, plan.height * plan.width};
    if (inembed && onembed) {
        plan.in = {inembed[rank - 1], istride, idist};
        plan.out = {onembed[rank - 1], ostride, odist};
    }
    for (Layout l : {plan.in, plan.out}) {
        if (l.stride < 1 || l.distance < 1 || (rank == 2 && l.pitch < plan.width)) return INVALID_VALUE;
    }
    plan.made = true;
    *work = plan.work_bytes();
    return SUCCESS;
}

int cufftSetStream(int handle, Stream* stream) {
    WITH_PLAN;
    plan.stream = stream;
    return SUCCESS;
}

int cufftSetWorkArea(int handle, void* work) {
    WITH_PLAN;
    require_device_memory(plan.device, work, plan.work_bytes(), "a work area");
    plan.work = work;
    return SUCCESS;
}

int cufftExecC2C(int handle, std::complex<float>* in, std::complex<float>* out, int direction) {
    WITH_PLAN;
    if (!plan.made) return INVALID_PLAN;
    if (!plan.allocates && !plan.work) return NO_WORKSPACE;
    if (std::abs(direction) != 1 || (size_t(in) | size_t(out)) % 8) return INVALID_VALUE;
    require_device_memory(plan.device, in, plan.bytes(plan.in), "an FFT's input");
    require_device_memory(plan.device, out, plan.bytes(plan.out), "an FFT's output");
    enqueue(plan.stream, [=, as_now = plan] { execute(as_now, in, out, direction); });
    count("fft_points", plan.height * plan.width * plan.batch);
    return count("ffts"), SUCCESS;
}
}
