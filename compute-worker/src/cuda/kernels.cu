// The kernels of every stage. docs/maths.md defines what they compute; stages.rs launches them.
//
// NVRTC finds no headers, so there are none. Every parameter is eight bytes wide, or a struct of such numbers.
// Every index is 64-bit, and the first parameter is the number of items. A unit is one y row, plane or view of a batch.
// The other sources are compiled after this one, as one program.

typedef long long Index;

#define KERNEL extern "C" __global__ void
#define EACH(item, items) \
    for (Index item = (Index)blockIdx.x * blockDim.x + threadIdx.x; item < (items); item += (Index)gridDim.x * blockDim.x)

__device__ inline float2 pair(float re, float im) {
    float2 value;
    value.x = re;
    value.y = im;
    return value;
}

__device__ inline float2 plus(float2 a, float2 b) { return pair(a.x + b.x, a.y + b.y); }
__device__ inline float2 times(float2 a, float2 b) { return pair(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x); }
__device__ inline float2 scaled(float2 a, float by) { return pair(a.x * by, a.y * by); }
__device__ inline float2 conjugate(float2 a) { return pair(a.x, -a.y); }
__device__ inline Index wrapped(Index at, Index len) { return (at % len + len) % len; }

// A kernel that transposes gives each warp a patch of 8 by 4 places. Floats follow each other along its first side and
// complex numbers along its second, so both fill whole sectors of 32 bytes. The last patches reach past the ends.
struct InPatch {
    Index first, second;
};

__device__ inline InPatch in_patches(Index item, Index first_len) {
    Index patch = item / 32, lane = item % 32, across = (first_len + 7) / 8;
    return InPatch{patch % across * 8 + lane % 8, patch / across * 4 + lane / 8};
}

// Fu1D. Columns x and x + half share one complex transform, and work is indexed (z, unit, x).

struct Column {
    Index level, unit, x, other;
    bool paired;
};

__device__ inline Column column_of(Index item, Index units, Index nx) {
    Index half = (nx + 1) / 2, x = item % half;
    return Column{item / half / units, item / half % units, x, x + half, x + half < nx};
}

KERNEL slices_in(Index items, float2* work, const float* volume, const float2* chirp, Index units, Index nz, Index nx) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        const float* row = volume + (c.unit * nz + c.level) * nx;
        work[item] = times(pair(row[c.x], c.paired ? row[c.other] : 0.0f), chirp[c.level]);
    }
}

KERNEL slices_out(Index items, const float2* work, float* volume, const float2* chirp, Index units, Index nz, Index nx) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        float* row = volume + (c.unit * nz + c.level) * nx;
        float2 value = times(work[item], conjugate(chirp[c.level]));
        row[c.x] = value.x;
        if (c.paired) row[c.other] = value.y;
    }
}

KERNEL filter_columns(Index items, float2* work, const float2* filter, Index columns, Index adjoint) {
    EACH(item, items) {
        float2 factor = filter[item / columns];
        work[item] = times(work[item], adjoint ? conjugate(factor) : factor);
    }
}

KERNEL planes_out(Index items, const float2* work, float* planes, const float2* chirp, Index units, Index count, Index nx) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        Index columns = items / count, zero = (count - 1) * columns + item % columns;
        float2 up = times(work[zero + c.level * columns], chirp[c.level]);
        float2 down = times(work[zero - c.level * columns], chirp[c.level]);
        float* row = planes + (c.unit * count + c.level) * 2 * nx;
        row[c.x] = up.x + down.x;
        row[nx + c.x] = up.y - down.y;
        if (c.paired) {
            row[c.other] = up.y + down.y;
            row[nx + c.other] = down.x - up.x;
        }
    }
}

KERNEL planes_in(Index items, float2* work, const float* planes, const float2* chirp, Index units, Index count, Index nx) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        Index columns = items / count, zero = (count - 1) * columns + item % columns;
        const float* row = planes + (c.unit * count + c.level) * 2 * nx;
        float2 a = pair(row[c.x], row[nx + c.x]), b = c.paired ? pair(row[c.other], row[nx + c.other]) : pair(0.0f, 0.0f);
        float2 up = times(pair(a.x - b.y, a.y + b.x), conjugate(chirp[c.level]));
        float2 down = times(pair(a.x + b.y, b.x - a.y), conjugate(chirp[c.level]));
        work[zero - c.level * columns] = down;
        work[zero + c.level * columns] = c.level == 0 ? plus(up, down) : up;
    }
}

// Between images, of one part or of two, and the grids of 2-D FFTs. `places` holds the grid row and a
// factor for each image row, then the same for each column.

// The numbers from one row of an image to the next, and from one image to the next.
struct Pitches {
    Index row, unit;
};

struct Pixel {
    Index in_image, in_grid;
    float factor;
};

__device__ inline Pixel pixel_of(Index item, const float2* places, Index ny, Index nx, Pitches pitches, Index height, Index width) {
    Index x = item % nx, y = item / nx % ny, unit = item / nx / ny;
    float2 down = places[y], across = places[ny + x];
    return Pixel{unit * pitches.unit + y * pitches.row + x, (unit * height + (Index)down.x) * width + (Index)across.x,
                 down.y * across.y};
}

KERNEL embed(Index items, float2* grid, const float* images, const float2* places, Index ny, Index nx, Index parts,
             Index height, Index width, Index row_pitch, Index unit_pitch) {
    EACH(item, items) {
        Pixel p = pixel_of(item, places, ny, nx, Pitches{row_pitch, unit_pitch}, height, width);
        grid[p.in_grid] = scaled(pair(images[p.in_image], parts == 2 ? images[p.in_image + nx] : 0.0f), p.factor);
    }
}

KERNEL extract(Index items, const float2* grid, float* images, const float2* places, Index ny, Index nx, Index parts,
               Index height, Index width, Index row_pitch, Index unit_pitch) {
    EACH(item, items) {
        Pixel p = pixel_of(item, places, ny, nx, Pitches{row_pitch, unit_pitch}, height, width);
        float2 value = scaled(grid[p.in_grid], p.factor);
        images[p.in_image] = value.x;
        if (parts == 2) images[p.in_image + nx] = value.y;
    }
}

// A complex number in 32 bits, as fourier/src/planes/packed.rs has it.

__device__ inline unsigned packed(float2 value) {
    unsigned exponent = __float_as_uint(fmaxf(fabsf(value.x), fabsf(value.y))) >> 23;
    // An overflow must stay one, and fmaxf passes over NaN.
    if (value.x != value.x || value.y != value.y) exponent = 255;
    if (exponent < 10) exponent = 10;
    float scale = __uint_as_float((264 - exponent) << 23);
    unsigned re = __float_as_uint(fminf(value.x * scale, 2047.0f) + 12582912.0f);
    unsigned im = __float_as_uint(fminf(value.y * scale, 2047.0f) + 12582912.0f);
    return re << 20 | (im & 0xfff) << 8 | exponent;
}

__device__ inline float2 unpacked(unsigned word) {
    float unit = __uint_as_float((word & 0xff) << 23) / 1024.0f;
    return pair((float)((int)word >> 20) * unit, (float)((int)(word << 12) >> 20) * unit);
}

// F2D. Each sample has two factors: on its own bin of a view's spectrum, and on the conjugate of the
// mirrored bin. A factor is zero where the sample does not stand for that bin.

struct Bins {
    Index own, mirrored;
    float2 on_own, on_mirrored;
};

__device__ inline Bins bins_of(Index item, const float2* factors, Index planes, Index line, Index rows, Index columns) {
    Index ku = item % line - columns / 2, kv = item / line % planes, view = item / line / planes * rows;
    const float2* both = factors + 2 * (item % (planes * line));
    return Bins{(view + kv % rows) * columns + wrapped(ku, columns), (view + wrapped(-kv, rows)) * columns + wrapped(-ku, columns),
                both[0], both[1]};
}

KERNEL fold_spectra(Index items, const float2* spectra, float2* samples, const float2* factors, Index planes, Index line,
                    Index rows, Index columns) {
    EACH(item, items) {
        Bins b = bins_of(item, factors, planes, line, rows, columns);
        samples[item] = plus(times(b.on_own, spectra[b.own]), times(b.on_mirrored, conjugate(spectra[b.mirrored])));
    }
}

// Exactly one sample stands for each bin, so every bin is written once.
KERNEL unfold_spectra(Index items, float2* spectra, const float2* samples, const float2* factors, Index planes, Index line,
                      Index rows, Index columns) {
    EACH(item, items) {
        Bins b = bins_of(item, factors, planes, line, rows, columns);
        if (b.on_own.x != 0.0f || b.on_own.y != 0.0f) spectra[b.own] = times(conjugate(b.on_own), samples[item]);
        if (b.on_mirrored.x != 0.0f || b.on_mirrored.y != 0.0f) spectra[b.mirrored] = times(b.on_mirrored, conjugate(samples[item]));
    }
}

// The convolution. The host keeps a kernel in its own FFT's order: `order` holds where each y frequency
// starts in it, then where each x frequency does.

KERNEL reorder_kernel(Index items, float* kernel, const float* stored, const Index* order, Index height, Index width) {
    EACH(item, items) kernel[item] = stored[order[item / width] + order[height + item % width]];
}

KERNEL apply_kernel(Index items, float2* spectrum, const float* kernel) {
    EACH(item, items) spectrum[item] = scaled(spectrum[item], kernel[item]);
}
