// Filtered back-projection through planes, as fourier/src/planes has it for the CPU.
//
// The planes are indexed (plane, line, column). A line holds a view, and later a row of the volume. Along the period,
// two real columns share one complex transform, as in Fu1D.

// The numbers from one plane to the next and from one line to the next, and the planes that there are.
struct PlaneLayout {
    Index between_planes, between_lines, count;
};

// `mixtures` holds a row and its weight for each place of the period and each tap.
KERNEL resample_rows(Index items, float2* work, const float* views, const float2* mixtures, Index units, Index rows, Index nx,
                     Index taps) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        float2 sum = pair(0.0f, 0.0f);
        for (Index tap = 0; tap < taps; tap++) {
            float2 term = mixtures[c.level * taps + tap];
            const float* row = views + (c.unit * rows + (Index)term.x) * nx;
            if (term.y != 0.0f) sum = plus(sum, scaled(pair(row[c.x], c.paired ? row[c.other] : 0.0f), term.y));
        }
        work[item] = scaled(sum, 0.5f);
    }
}

KERNEL store_views(Index items, unsigned* lines, const float2* work, PlaneLayout layout, Index units, Index nx, Index period) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        Index columns = items / layout.count;
        float2 up = work[item], down = work[wrapped(-c.level, period) * columns + item % columns];
        unsigned* line = lines + c.level * layout.between_planes + c.unit * layout.between_lines;
        line[c.x] = packed(pair(up.x + down.x, up.y - down.y));
        if (c.paired) line[c.other] = packed(pair(up.y + down.y, down.x - up.x));
    }
}

// An item takes every 32nd column of a view's line. The mean of its 32 sums is that of the line, for each part.
KERNEL sum_lines(Index items, float* sums, const unsigned* plane, Index between_lines, Index columns) {
    EACH(item, items) {
        float2 sum = pair(0.0f, 0.0f);
        for (Index x = item % 32; x < columns; x += 32) sum = plus(sum, unpacked(plane[item / 32 * between_lines + x]));
        sums[item] = sum.x * 32.0f / (float)columns;
        sums[items + item] = sum.y * 32.0f / (float)columns;
    }
}

// `means` is null if the sample stays in view.
KERNEL continue_lines(Index items, float2* lines, const unsigned* plane, const float* means, const float* gains,
                      const float* fade, Index between_lines, Index columns, Index len, Index fading) {
    EACH(item, items) {
        Index view = item / len;
        Continued from = continued(item % len, columns, len, fade, fading);
        float2 value = unpacked(plane[view * between_lines + from.column]);
        if (means) value = pair(value.x - means[view], value.y - means[items / len + view]);
        lines[item] = scaled(value, from.share * gains[view]);
    }
}

// Puts the frequencies of each view in rising order. A sample counts twice if its opposite falls into a hole.
KERNEL weigh_samples(Index items, float2* samples, const float2* lines, const float2* weights, const float* turns,
                     const float2* holes, Index hole_count, Index len, double offset) {
    EACH(item, items) {
        Index view = item / (len + 1), sample = item % (len + 1), index = sample - len / 2;
        float share = 1.0f;
        for (Index hole = 0; hole < hole_count; hole++) {
            if (opposite_lies_in(holes[hole], turns[view], (float)((double)index / (double)len), offset)) share = 2.0f;
        }
        samples[item] = scaled(times(lines[view * len + wrapped(index, len)], weights[sample]), share);
    }
}

// The weight that the window around a frequency has at a cell. It takes the nearest phase, so it rounds as the CPU does.
__device__ inline float weight_at(const float* window, Index phases, Index taps, float frequency, Index len, Index cell) {
    float parts = (float)(len * phases);
    int start = (int)fminf(fmaxf(fmaf(frequency, parts, 0.5f * parts), 0.0f), parts);
    int tap = (int)(cell + len / 2 + 1) - start / (int)phases;
    return fabsf(frequency) <= 0.5f && tap >= 0 && tap < taps ? window[start % (int)phases * taps + tap] : 0.0f;
}

KERNEL spread_plane(Index items, float2* grid, const float2* samples, const float* frequencies, const float* window, Index phases,
                    Sampling s) {
    EACH(item, items) {
        grid[item] = gathered(s, item, [&](Index row, Index column, Index view, Index sample) {
            float sine = (float)s.turns[2 * view], cosine = (float)s.turns[2 * view + 1], ku = frequencies[sample];
            float down = weight_at(window, phases, s.taps, fmaf(sine, ku, cosine * (float)s.offset), s.height, row);
            float across = weight_at(window, phases, s.taps, fmaf(cosine, ku, sine * (float)-s.offset), s.width, column);
            return down * across == 0.0f ? pair(0.0f, 0.0f) : scaled(samples[view * s.line + sample], down * across);
        });
    }
}

KERNEL store_rows(Index items, unsigned* plane, const float2* grid, const float2* places, Index ny, Index nx, Index height,
                  Index width, Index between_lines) {
    EACH(item, items) {
        Pixel p = pixel_of(item, places, ny, nx, Pitches{between_lines, 0}, height, width);
        plane[p.in_image] = packed(scaled(grid[p.in_grid], p.factor));
    }
}

KERNEL load_rows(Index items, float2* work, const unsigned* lines, PlaneLayout layout, Index units, Index nx, Index period) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        bool is_mirrored = 2 * c.level > period;
        Index plane = is_mirrored ? period - c.level : c.level;
        float2 left = pair(0.0f, 0.0f), right = left;
        if (plane < layout.count) {
            const unsigned* line = lines + plane * layout.between_planes + c.unit * layout.between_lines;
            left = unpacked(line[c.x]);
            if (c.paired) right = unpacked(line[c.other]);
        }
        float of_imaginary = plane == 0 ? 0.0f : is_mirrored ? -1.0f : 1.0f;
        work[item] = pair(left.x - of_imaginary * right.y, right.x + of_imaginary * left.y);
    }
}

// The voxels are indexed (row, slice, column).
KERNEL store_slices(Index items, float* voxels, const float2* work, Index units, Index depth, Index nx, Index first_slice,
                    Index period) {
    EACH(item, items) {
        Column c = column_of(item, units, nx);
        Index columns = items / depth;
        float2 value = work[wrapped(first_slice + c.level, period) * columns + item % columns];
        float* line = voxels + (c.unit * depth + c.level) * nx;
        line[c.x] = value.x;
        if (c.paired) line[c.other] = value.y;
    }
}
